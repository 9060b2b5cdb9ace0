"""Exact individual-based simulation, checked against the theory of the same model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ibm.errors import ModelError, SimulationError
from ibm.version import __version__ as __version__

# Each name loads on first use, so that the command line starts quickly.
_HOMES = {
    "Model": "ibm.model",
    "load": "ibm.model",
    "loads": "ibm.model",
    "simulate": "ibm.workflows.simulate",
    "read_results": "ibm.simulation.results.storage",
    "sweep": "ibm.workflows.sweep",
    "predict": "ibm.theory.prediction",
    "equilibrium": "ibm.theory.equilibria",
    "scan": "ibm.theory.scans",
    "singular_points": "ibm.theory.adaptive",
    "invasion": "ibm.theory.invasion",
    "loops": "ibm.qualitative",
    "fit_growth": "ibm.census",
    "check": "ibm.workflows.check",
    "evolve": "ibm.workflows.evolve",
}

__all__ = [
    "Model",
    "ModelError",
    "SimulationError",
    "check",
    "equilibrium",
    "evolve",
    "fit_growth",
    "invasion",
    "load",
    "loads",
    "loops",
    "predict",
    "read_results",
    "scan",
    "simulate",
    "singular_points",
    "sweep",
]

if TYPE_CHECKING:
    from ibm.census import fit_growth
    from ibm.model import Model, load, loads
    from ibm.qualitative import loops
    from ibm.simulation.results.storage import read_results
    from ibm.theory.adaptive import singular_points
    from ibm.theory.equilibria import equilibrium
    from ibm.theory.invasion import invasion
    from ibm.theory.prediction import predict
    from ibm.theory.scans import scan
    from ibm.workflows.check import check
    from ibm.workflows.evolve import evolve
    from ibm.workflows.simulate import simulate
    from ibm.workflows.sweep import sweep


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ibm' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
