"""No import runs upward. docs/architecture.md describes these layers."""

import ast
import re
from pathlib import Path

import pytest

import sklearn_lagp

PACKAGE = Path(sklearn_lagp.__file__).parent
#: From the lowest. A module may import from its own folder, and from those before it.
PYTHON = """
    _types saving _saving _core _gpu _engine _parallel _inputs _data kernels _likelihoods _gp search
    inference _trends _predictors _observation _baselines _model _fit _reports datasets metrics
    sphere subset _estimator estimators classifier emulation geo plotting __init__
"""
CPP = "simd optimise problem index gp search model patches bindings"


def imported_layers(path):
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.split(".")[0] for name in names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "sklearn_lagp" not in ast.unparse(node), "Use a relative import."


def test_python_imports_run_downward():
    order, checked = PYTHON.split(), 0
    for path in PACKAGE.rglob("*.py*"):
        if path.suffix != ".pyc":
            own = Path(path.relative_to(PACKAGE).parts[0]).stem
            for layer in imported_layers(path):
                assert order.index(layer) <= order.index(own), f"{path.name} imports {layer}"
                checked += 1
    assert checked > 100


def test_cpp_includes_run_downward():
    order, sources = CPP.split(), list(PACKAGE.rglob("*.[ch]pp"))
    if not sources:
        pytest.skip("An installed package has no C++ sources.")
    for path in sources:
        for folder in re.findall(r'#include "(\w+)', path.read_text()):
            assert order.index(folder) <= order.index(path.parent.name), path.name
