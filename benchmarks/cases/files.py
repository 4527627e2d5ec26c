"""Reads the data folder and the table of yardsticks."""

from __future__ import annotations

import csv
from collections.abc import Container, Iterable
from pathlib import Path
from typing import Any

import numpy as np


def yardsticks(families: Container[str], prefixes: Iterable[str] = ()) -> dict[str, float]:
    """The cases of these families, or those that start with a prefix, and their best known loss."""
    starts = tuple(prefixes) or ""
    with Path(__file__).with_name("yardsticks.csv").open() as file:
        return {
            row["case"]: float(row["yardstick"])
            for row in csv.DictReader(file)
            if family(row["case"]) in families and row["case"].startswith(starts)
        }


def family(case: str) -> str:
    return case.partition("/")[0]


def file_name(case: str) -> str:
    stem = "simulators" if family(case) == "sim" else case.partition("/")[2].partition("@")[0]
    return f"{stem}.npz"


def arrays(case: str, folder: Path | None) -> dict[str, Any]:
    if folder is None:
        raise FileNotFoundError(f"{case} needs a data folder that holds {file_name(case)}.")
    with np.load(folder / file_name(case)) as file:
        return dict(file)


def runnable(cases: Iterable[str], made_up: Container[str], folder: Path | None) -> list[str]:
    """The cases that are made up or have their file. A note names the files that the rest lack."""
    found, skipped = [], []
    for case in cases:
        if case.partition("#")[0] in made_up or (folder and (folder / file_name(case)).exists()):
            found.append(case)
        else:
            skipped.append(case)
    if skipped:
        missing = ", ".join(sorted(set(map(file_name, skipped))))
        print(
            f"Skipping {len(skipped)} of {len(found) + len(skipped)} cases. To run them, give"
            f" --data a folder that holds {missing}; docs/data-sources.md describes these files."
        )
    return found
