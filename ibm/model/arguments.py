"""Checks of the arguments that users give."""

import math
from numbers import Integral, Real
from typing import Any

from ibm.errors import ModelError
from ibm.model.model import Model


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"expected a model, not {model!r:.60}. Read one with ibm.load(path).")
    return model


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _shown(value: Any) -> str:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return f"{int(value):,}" if abs(int(value)) < 10**30 else "a number of over 30 digits"
    return f"{value!r:.60}"


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < _as_float(value) < math.inf:
        raise ModelError(f"{name} must be a positive, finite number, not {_shown(value)}.")
    return float(value)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or int(value) < low:
        raise ModelError(f"{name} must be a whole number of at least {low}, not {_shown(value)}.")
    if int(value) > high:
        raise ModelError(f"{name} is {_shown(value)}, which is past the limit of {high:,}. Lower it.")
    return int(value)


def refuse_unused(complaint: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and value is not False:
            raise ModelError(f"{name} {complaint}")
