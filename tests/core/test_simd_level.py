import os
import pickle
import subprocess
import sys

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
