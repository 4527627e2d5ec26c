import sys

import numpy as np
import pytest

from benchmarks import gpu as benchmark
from sklearn_lagp import _gpu

from ..helpers import problem


def test_it_stops_without_a_gpu(monkeypatch):
    monkeypatch.setattr(_gpu, "_engines", {})
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(SystemExit, match="needs a GPU"):
        benchmark.main([])


@pytest.mark.slow
@pytest.mark.usefixtures("gpu")
def test_every_part_runs_shortened(tmp_path, capsys):
    X, y, _, _ = problem(90, noise=0.1)
    for name, values in ("kin40k", y), ("modis_cloud_random", y > y.mean()):
        np.savez(tmp_path / name, X=X, y=values, is_test=np.arange(90) < 20)
    benchmark.main(["--size", "70", "--data", str(tmp_path)])
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    ratios = [float(row[-1]) for row in rows if len(row) == 7 and row[4].isdigit()]
    ratios += [float(row[5]) for row in rows if row[1:2] == ["cuda"]]
    assert ratios == pytest.approx([1] * 11, abs=0.01)
