"""NVRTC needs no GPU."""

import pytest

from sklearn_lagp._gpu.source import KERNELS

from .nvrtc import compiled

pytest.importorskip("cupy")


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("architecture", [75, 90])
def test_a_kernel_compiles_without_a_warning(kernel, architecture):
    code, remarks, needs = compiled(kernel, architecture)
    assert not remarks
    assert f"lagp_{kernel}".encode() in code
    assert "smem" not in needs  # a launch may ask for all the shared memory
    if architecture == 90:
        assert needs["stack frame"] == needs["spill stores"] == 0
