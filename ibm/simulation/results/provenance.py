"""What a result says of its own making. It is plain JSON, and names no user, host or path."""

import math
import platform
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from ibm.model import Model
from ibm.simulation.build import BUILD
from ibm.version import __version__

FORMAT = 1
PLATFORM = f"{sys.platform} {platform.machine()}"
Provenance = dict[str, Any]


def provenance(kind: str, model: Model, arguments: Mapping[str, Any], method: str = "exact") -> Provenance:
    libraries = {name: sys.modules[name].__version__ for name in ("numpy", "pandas", "pyarrow")}
    return {
        "format": FORMAT,
        "kind": kind,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"ibm": __version__, "python": platform.python_version(), **libraries},
        "build": dict(BUILD),
        "platform": PLATFORM,
        "model": _finite(
            {"name": model.name, "system_size": model.system_size, "parameters": model.parameters}
        ),
        "method": method,
        "arguments": _finite(arguments),
        "complete": True,
    }


def _finite(value: Any) -> Any:
    """JSON has no infinity, so that is written "inf" or "-inf"."""
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
