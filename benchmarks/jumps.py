"""How far the mean jumps where the design changes, along a fine line, in predictive stds."""

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor

from .common import Table, parser
from .problems import generate


def main() -> None:
    parser(__doc__).parse_args()
    columns = "steps that change the design", "median", "95%", "largest"
    table = Table("Jumps over the std without noise, 20,000 steps", "problem", "model", *columns)
    for name, noise in (("borehole", 0.0), ("robot_arm", 0.0), ("ishigami", 0.5)):
        X, y, _, _ = generate(name, 20_000)
        y = np.random.default_rng(1).normal(y, noise)
        line = np.linspace(X[0], X[1], 20_001)
        models = {"default": LocalApproxGPRegressor(), "nn": LocalApproxGPRegressor(search="nn")}
        for label, model in models.items():
            out = model.set_params(n_jobs=-1).fit(X, y).predict_local(line, include_noise=False)
            slope = model.predict_gradient(line) @ (line[1] - line[0])
            jump = np.abs(np.diff(out.mean) - (slope[1:] + slope[:-1]) / 2) / out.std[1:]
            changed = np.diff(np.sort(out.design, axis=1), axis=0).any(axis=1)
            sizes = np.quantile(jump[changed], [0.5, 0.95, 1])
            table.row(name + " with noise" * bool(noise), label, f"{changed.mean():.0%}", *sizes)
    continuity()


def continuity() -> None:
    counts = 10**3, 10**4, 10**5, 10**6
    table = Table("With patches: the largest step along a line", "problem", "of", *map(str, counts))
    for name in "ishigami", "robot_arm":
        X, y, _, _ = generate(name, 20_000)
        model = LocalApproxGPRegressor(mean="constant", patches=True, n_jobs=-1).fit(X, y)
        lines = (np.linspace(X[0], X[1], count + 1) for count in counts)
        steps = [np.abs(np.diff(model.predict(line, True))).max(axis=1) for line in lines]
        for label, largest in zip(("mean", "std"), np.transpose(steps), strict=True):
            table.row(name, label, *largest)


if __name__ == "__main__":
    main()
