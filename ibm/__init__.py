"""Exact individual-based simulation, checked against the theory of the same model."""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

from ibm.version import __version__ as __version__

# The stub beside this file lists the public names. Each loads on first use, so that commands start quickly.
_HOMES = {
    alias.name: node.module
    for node in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ibm' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
