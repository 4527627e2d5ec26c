import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import _core

SCRIPT = """
import pickle, sys, sklearn_lagp
model, sites = pickle.load(sys.stdin.buffer)
pickle.dump((sklearn_lagp.simd_level(), model.predict(sites, return_std=True)), sys.stdout.buffer)
"""


def run(level, payload):
    environment = {**os.environ, _core.VARIABLE: level}
    return subprocess.run(
        [sys.executable, "-c", SCRIPT], input=payload, env=environment, capture_output=True
    )


@pytest.mark.parametrize("level", _core.available_levels)
def test_a_saved_model_predicts_alike_at_every_level(level, trended):
    model, _, _, sites, _ = trended
    used, found = pickle.loads(run(level, pickle.dumps((model, sites))).stdout)
    assert used == level
    assert_allclose(found, np.array(model.predict(sites, return_std=True)), atol=1e-6)


def test_an_unknown_level_is_refused():
    assert b"SKLEARN_LAGP_SIMD='sse9' is not valid" in run("sse9", b"").stderr


def import_build(folder, levels, ceiling=""):
    """Imports a copy of the loader with only some libraries. The full build stays on the path."""
    core = folder / "sklearn_lagp" / "_core"
    core.mkdir(parents=True)
    (core.parent / "__init__.py").touch()
    for file in _core.__file__, *(_core._load(level).__file__ for level in levels):
        shutil.copy(file, core)
    script = "from sklearn_lagp._core import *; print(*available_levels, level, native.__file__)"
    command = sys.executable, "-S", "-c", script  # without the hook of an editable install
    full_build = Path(_core.native.__file__).parents[2]
    environment = {**os.environ, _core.VARIABLE: ceiling, "PYTHONPATH": str(full_build)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("level", _core.available_levels)
def test_a_build_of_one_level_takes_nothing_from_another_build(level, tmp_path):
    available, used, file = import_build(tmp_path, [level]).stdout.strip().split(maxsplit=2)
    assert available == used == level
    assert Path(file).parents[2].samefile(tmp_path)


@pytest.mark.parametrize("level", [each for each in _core.available_levels if each != "baseline"])
def test_a_ceiling_below_all_that_was_built_is_refused(level, tmp_path):
    assert "without LAGP_LEVELS" in import_build(tmp_path, [level], "baseline").stderr
