"""The progress bar of `fit`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

#: The steps of fitting one target, in order.
STEPS = ("gross errors", "kernel and structure", "trend and candidates", "calibration")

#: Is told the name of each step as it begins.
Report = Callable[[str], None]


def silent(step: str) -> None:
    """The report of a fit that shows no progress."""


@contextmanager
def fit_progress(targets: int, verbose: int) -> Iterator[Report]:
    if not verbose:
        yield silent
        return
    layout = "fit: {percentage:3.0f}%|{bar}| {n}/{total} steps [{elapsed}{postfix}]"
    with tqdm(total=targets * len(STEPS), bar_format=layout) as bar:

        def report(step: str) -> None:
            if step == STEPS[0] and bar.n + 1 == bar.total:  # one more component is tried
                bar.total += len(STEPS)
            # A step can come twice, or not at all.
            name = step.partition(":")[0]  # a detail may follow
            done = STEPS.index(name) if name in STEPS else 0
            wraps = done == 0 and bool(bar.postfix)
            bar.update(-bar.n % len(STEPS) if wraps else max(done - bar.n % len(STEPS), 0))
            bar.set_postfix_str(step)

        yield report
        report("done")
