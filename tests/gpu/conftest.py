"""The tests run on the first GPU if there is one, and otherwise on `HostDevice`."""

import shutil
import sys
from functools import cache

import pytest

from sklearn_lagp import _gpu

from . import host


@cache
def has_gpu():
    try:
        _gpu.Device(0)
    except (ImportError, RuntimeError):
        return False
    return True


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which(host.COMPILER):
        pytest.skip("Running the kernels on the CPU needs Linux and a C++ compiler.")
    return lambda **options: host.build(tmp_path_factory.mktemp("kernels"), **options)


@pytest.fixture(scope="session")
def library(build):
    return build()


@pytest.fixture
def on_host(library, monkeypatch):
    """Makes device="cuda" mean a `HostDevice` with the given options, and returns its engine."""

    def use(**options):
        monkeypatch.setattr(_gpu, "_engines", {})
        monkeypatch.setattr(_gpu, "Device", lambda _: host.HostDevice(library, **options))
        return _gpu.engine(0)

    return use


@pytest.fixture
def gpu(request):
    """The engine of device="cuda"."""
    return _gpu.engine(0) if has_gpu() else request.getfixturevalue("on_host")()
