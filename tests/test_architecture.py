"""Imports go one way, and the public names exist."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import ibm

FORBIDDEN = {
    "tables": {"model", "simulation", "_core", "theory", "compare", "cli"},
    "model": {"simulation", "_core", "theory", "compare", "cli"},
    "simulation": {"theory", "compare", "methods", "cli"},
    "theory": {"simulation", "_core", "compare", "methods", "cli"},
    "compare": {"cli"},
    "plots": {"cli"},
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name.split(".")[1] for name in names if name.startswith("ibm."))


@pytest.mark.parametrize("part", FORBIDDEN)
def test_nothing_imports_from_its_right(part):
    paths = list((Path(ibm.__file__).parent / part).rglob("*.py"))
    assert paths
    assert {
        path.name: wrong for path in paths if (wrong := set(imported_parts(path)) & FORBIDDEN[part])
    } == {}


def test_every_public_name_is_callable_even_after_its_neighbours_are_imported():
    for _ in range(2):
        assert [name for name in ibm.__all__ if not callable(getattr(ibm, name))] == []


def test_the_help_needs_no_heavy_library():
    code = "import sys, ibm.cli; ibm.cli.main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"pandas", "scipy", "sympy", "matplotlib"}.isdisjoint(loaded)
