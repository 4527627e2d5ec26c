"""Plain, dense NumPy twins of the compiled routines: slow, and written from the formulas."""

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.gaussian_process.kernels import Matern

KERNELS = ("gaussian", "matern12", "matern32", "matern52", "matern72")


def squared_distances(A, B, theta=1.0):
    return ((np.atleast_2d(A)[:, None] - np.atleast_2d(B)) ** 2 / theta).sum(axis=2)


def correlation(kernel, A, B, theta=1.0):
    if kernel == "gaussian":
        return np.exp(-squared_distances(A, B, theta))
    return Matern(np.sqrt(theta), nu=int(kernel[-2]) / 2)(np.atleast_2d(A), np.atleast_2d(B))


def covariance(data, A, B, theta):
    """The kernel of a TrainingData, with any further terms."""
    total = correlation(data.kernel, A, B, theta) * data.has_main
    for term in data.terms:
        total = total + term.share * np.prod([factor(f, A, B, theta) for f in term.factors], axis=0)
    return total


def outputs(points):
    return np.rint(np.atleast_2d(points)[:, -1] / 2**20).astype(int)


def factor(of, A, B, theta):
    if of.kernel == "coregion":
        table = of.slopes @ np.diag(of.variances) @ of.slopes.T
        return table[np.ix_(outputs(A), outputs(B))]
    first, second = (np.atleast_2d(Z) * np.sqrt(of.ratio / theta) for Z in (A, B))
    if of.kernel == "same":
        return 1.0 * (squared_distances(first, second) == 0)
    return correlation(of.kernel, first, second)


def nearest(X, site, k, theta=1.0):
    return np.argsort(squared_distances(site, X, theta)[0], kind="stable")[:k]


class GP:
    """A GP on some rows of a TrainingData."""

    def __init__(self, data, design, theta, nugget):
        self.data, self.theta, self.nugget = data, theta, nugget
        self.X, self.y = data.X[design], data.y[design]
        K = self.k(self.X) + np.diag(self.noise(design))
        self.inverse, self.log_det = np.linalg.inv(K), np.linalg.slogdet(K)[1]
        self.level, self.df = 0.0, len(design)
        if data.constant_mean:
            self.level = (self.inverse @ self.y).sum() / self.inverse.sum()
            self.log_det += np.log(self.inverse.sum())
            self.df -= 1
        self.psi = (self.y - self.level) @ self.inverse @ (self.y - self.level)

    def noise(self, rows):
        data = self.data
        weight = np.ones(len(rows)) if data.weight is None else data.weight[rows]
        known = 0 if data.known_noise is None else data.known_noise[rows] / data.variance
        if data.output_noise is not None:
            weight = weight * data.output_noise[outputs(data.X[rows])]
        return self.nugget * weight + known

    def sill(self, points):
        return covariance(self.data, points, points, self.theta).diagonal()

    def k(self, points):
        return covariance(self.data, self.X, points, self.theta)

    def log_likelihood(self):
        variance = self.data.variance
        fit = (
            self.psi / variance + self.df * np.log(variance)
            if variance
            else self.df * np.log(self.psi)
        )
        return -0.5 * (fit + self.log_det)

    def predict(self, points):
        """Mean, and variance without noise as a share of the process's."""
        k = self.k(points)
        weights = self.inverse @ k
        unexplained = self.sill(points) - (k * weights).sum(axis=0)
        if self.data.constant_mean:
            unexplained += (1 - weights.sum(axis=0)) ** 2 / self.inverse.sum()
        return self.level + (self.y - self.level) @ weights, unexplained

    def alc(self, site, points, noise):
        k = self.k(points)
        prior = covariance(self.data, site, points, self.theta)[0]
        with_site = prior - self.k(site)[:, 0] @ self.inverse @ k
        return with_site**2 / (self.sill(points) + noise - (k * (self.inverse @ k)).sum(axis=0))


def criterion(name, data, design, site, candidates, theta, nugget):
    """Higher is better. Derivatives in theta are central differences."""
    gp = GP(data, design, theta, nugget)
    alc = gp.alc(site, data.X[candidates], gp.noise(candidates))
    if name == "alc":
        return alc
    step, points = 1e-3, np.vstack([data.X[candidates], site])

    def at(factor):
        moved = GP(data, design, theta * factor, nugget)
        mean, unexplained = moved.predict(points)
        scale = moved.psi / (len(design) - 2)
        return mean, scale * (unexplained[:-1] + gp.noise(candidates)), moved.log_likelihood()

    below, here, above = at(1 - step), at(1), at(1 + step)
    mean_slope, variance_slope = ((above[i] - below[i]) / (2 * step) for i in (0, 1))
    observed = -(above[2] - 2 * here[2] + below[2]) / step**2
    information = observed + 0.5 * (variance_slope / here[1]) ** 2 + mean_slope[:-1] ** 2 / here[1]
    if name == "fisher":
        return information
    reduction = gp.psi / (len(design) - 2) * alc
    return reduction - mean_slope[-1] ** 2 / information if observed > 0 else reduction


def exhaustive(data, site, theta, nugget, n0, n, n_candidates, name="alc", extra=()):
    pool = list(nearest(data.X, site, n_candidates, theta))
    pool = list(dict.fromkeys([*pool, *(row for row in extra if row >= 0)]))
    design, pool = pool[:n0], pool[n0:]
    while len(design) < n:
        design.append(pool.pop(criterion(name, data, design, site, pool, theta, nugget).argmax()))
    return design


def ray_peak(gp, site, start):
    """Minus the best ALC score on the ray through a row; its step, that row, and its point."""
    X = gp.data.X
    direction = X[start] - site
    walls = np.where(direction > 0, X.max(axis=0), X.min(axis=0))
    reach = min(10, *((walls - X[start]) / direction))

    def loss(s):
        return -gp.alc(site, X[start] + s * direction, gp.nugget)[0]

    best = minimize_scalar(loss, bounds=(0, reach), method="bounded", options={"xatol": 0.3})
    s = best.x if best.fun < loss(0) else 0
    return loss(s), s, start, X[start] + s * direction


def grown(data, site, theta, nugget, n0, n, pool, rays, period, peaks, each, leaf_at, extra=()):
    """The design from a pool that grows along rays. `leaf_at` lists the rows of a point's leaf."""
    pool = list(dict.fromkeys([*nearest(data.X, site, pool), *(r for r in extra if r >= 0)]))
    design = pool[:n0]

    def best_first():
        rows = np.array([row for row in pool if row not in design])
        scores = criterion("alc", data, design, site, rows, theta, nugget)
        return rows[np.argsort(-scores, kind="stable")]

    for j in range(n0, n):
        if j + period <= n and (j - n0) % period == 0:
            gp, taken = GP(data, design, theta, nugget), 0
            near = 3 * rays // 4
            starts = [pool[n0 + (j * near + r) % (n - n0)] for r in range(near)]
            found = [ray_peak(gp, site, start) for start in [*best_first()[: rays - near], *starts]]
            for _, step, _, point in sorted(found, key=lambda peak: peak[0]):
                fresh = np.array([row for row in leaf_at(point) if row not in pool], dtype=int)
                if step > 0 and len(fresh) and taken < peaks:
                    pool, taken = [*pool, *fresh[nearest(data.X[fresh], point, each)]], taken + 1
        design.append(best_first()[0])
    return design


def next_by_rays(data, site, design, theta, nugget, n0, rays, snaps=1, pool=0, passed=()):
    """The ray search's choices for the row after `design`, best first, by SciPy's Brent.

    `passed` are the runners-up of the last choice among several.
    """
    X, gp, step = data.X, GP(data, design, theta, nugget), len(design) - n0 + 1
    unused = [row for row in nearest(X, site, len(X)) if row not in design]
    starts = [row for row in passed if row not in design][: rays // 2]
    starts = list(dict.fromkeys(starts + unused[step % int(np.sqrt(step)) :]))[:rays]
    _, s, start, point = min(
        (ray_peak(gp, site, start) for start in starts), key=lambda ray: ray[0]
    )
    allowed = set(nearest(X, site, pool or len(X))) - {*design, *starts}
    rows = [start] if s == 0 else [r for r in nearest(X, point, len(X)) if r in allowed][:snaps]
    return sorted(rows, key=lambda row: -gp.alc(site, X[row], nugget)[0])


def log_posterior(data, design, theta, nugget, theta_prior, nugget_prior=(1, 0)):
    priors = (theta, theta_prior), (nugget, nugget_prior)
    prior = sum(np.sum((shape - 1) * np.log(x) - rate * x) for x, (shape, rate) in priors)
    return GP(data, design, theta, nugget).log_likelihood() + prior


def kernel_matrix(kernel, A, B):
    """The covariance under a Kernel, without its noise."""
    products = (
        t.share * np.prod([factor(f, A, B, 1.0) for f in t.factors], 0) for t in kernel.terms
    )
    return kernel.variance * sum(products)


def conditional(K, y, row, design, constant_mean):
    """The error and variance of kriging one row, and the weights. K includes the noise."""
    own, k, ones = K[np.ix_(design, design)], K[design, row], np.ones((1, len(design)))
    if constant_mean:
        own, k = np.block([[own, ones.T], [ones, 0]]), np.append(k, 1)
    solved = np.linalg.solve(own, k)
    weights = solved[: len(design)]
    return np.array([y[row] - weights @ y[design], K[row, row] - solved @ k, *weights])


def maxmin(X, count):
    order = [0]
    while len(order) < count:
        nearest = squared_distances(X, X[order]).min(axis=1)
        nearest[order] = -1
        order.append(nearest.argmax())
    return order


def differences(function, point, step=1e-5):
    """Central differences along each axis of `point`, in the last axis of the result."""
    steps = step * np.eye(np.shape(point)[-1])
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], -1)
