# Fits and predicts with GpGp for peers.py. It writes the seconds of each, and then the mean.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
read <- function(name) readBin(path(name), "double", file.size(path(name)) / 8)
rows <- function(name) matrix(read(name), ncol = as.integer(arguments[2]), byrow = TRUE)
X <- rows("X")
y <- read("y")
sites <- rows("sites")
set.seed(0)
fitting <- system.time(
  fit <- GpGp::fit_model(y, X, covfun_name = "exponential_isotropic", silent = TRUE)
)
predicting <- system.time(mean <- GpGp::predictions(fit, sites, rep(1, nrow(sites))))
writeBin(c(fitting[["elapsed"]], predicting[["elapsed"]], mean), path("out"))
