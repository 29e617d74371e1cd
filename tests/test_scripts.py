"""The benchmarks and the tools are too slow to run here, so at least their imports must hold."""

import ast
from importlib import import_module
from importlib.util import find_spec

import pytest
from support import ROOT

SCRIPTS = sorted([*ROOT.glob("benchmarks/*.py"), *ROOT.glob("tools/*.py")])


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_all_that_a_script_takes_from_the_package_is_there(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("uhecr_jax"):
            module = import_module(node.module)
            for name in (alias.name for alias in node.names):
                is_package = hasattr(module, "__path__")
                is_module = is_package and find_spec(f"{node.module}.{name}")
                assert hasattr(module, name) or is_module, f"{node.module}.{name}"
