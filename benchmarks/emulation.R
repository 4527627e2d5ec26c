# Runs the installed laGP's optimiser or calibration, for studies.py.
# Arguments: a folder for the files, and then "minimize", a problem, runs and seeds; or "calibrate".
suppressMessages(library(laGP))
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
table <- function(name) as.matrix(read.table(path(name)))

problems <- list(
  toy = function(x) {
    c(sum(x), 1.5 - x[1] - 2 * x[2] - sin(2 * pi * (x[1]^2 - 2 * x[2])) / 2, sum(x^2) - 1.5)
  },
  branin = function(x) {
    a <- 15 * x[1] - 5
    b <- 15 * x[2]
    valley <- b - 5.1 * a^2 / (4 * pi^2) + 5 * a / pi - 6
    c((valley^2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10) / 50, sum((x - 0.5)^2) - 2 / 9)
  },
  waves = function(x) c(sum(sin(5 * x) + (x - 0.3)^2), sum(x) - 2 + sin(3 * x[1] * x[4]) / 2)
)

minimize <- function(name, runs, seed) {
  set.seed(seed)
  blackbox <- function(x, known.only = FALSE) {
    if (known.only) return(list(obj = sum(x)))
    values <- problems[[name]](x)
    list(obj = values[1], c = values[-1])
  }
  box <- cbind(rep(0, if (name == "waves") 4 else 2), 1)
  found <- optim.auglag(blackbox, box, fhat = name != "toy", slack = TRUE, end = runs, verb = 0)
  tail(found$prog, 1)
}

calibrate <- function() {
  runs <- table("runs")
  field <- table("field")
  inputs <- runs[, -ncol(runs)]
  X <- field[, -ncol(field)]
  y <- field[, ncol(field)]
  set.seed(1)
  start <- Sys.time()
  prior <- darg(NULL, inputs)
  nugget <- garg(list(mle = TRUE), y)
  calls <- 0
  loss <- function(u) {
    if (any(u <= 0 | u >= 1)) return(Inf)
    calls <<- calls + 1
    fcalib(u, inputs, runs[, ncol(runs)], X, y, prior, prior, nugget,
           function(u) sum(dbeta(u, 2, 2, log = TRUE)), bias = TRUE, verb = 0)
  }
  grid <- as.matrix(expand.grid(1:4, 1:4) / 5)
  best <- optim(grid[which.min(apply(grid, 1, loss)), ], loss, control = list(maxit = 80))$par
  c(as.numeric(Sys.time() - start, units = "secs"), calls, best)
}

out <- if (arguments[2] == "calibrate") calibrate() else {
  attempt <- function(seed) {
    tryCatch(minimize(arguments[3], as.integer(arguments[4]), seed), error = function(e) NaN)
  }
  sapply(seq_len(as.integer(arguments[5])), attempt)
}
writeBin(out, path("out"))
