"""Checks of the arguments that users give."""

import math
import secrets
from collections.abc import Iterable
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from ibm.errors import ModelError
from ibm.model import limits
from ibm.model.model import Model
from ibm.numerics.arrays import Floats


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"expected a model, not {model!r:.60}. Read one with ibm.load(path).")
    return model


def setting(model: Model, name: str, given: Any, default: Any = None) -> Any:
    return require_model(model).run_defaults.get(name, default) if given is None else given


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


def output_times(model: Model, until: float | None, points: int | None) -> Floats:
    """Equally spaced times from 0 to `until`. In discrete time they fall on whole steps."""
    until = setting(model, "until", until)
    if until is None:
        raise model.place.error("say how long to run: give until (--until), or set it under [run].")
    if model.discrete:
        steps = whole_number("until", until, 1, limits.INDIVIDUALS)
        count = whole_number("points", setting(model, "points", points, steps + 1), 2, limits.POINTS + 1)
        return np.round(np.linspace(0, steps, min(count, steps + 1)))
    count = whole_number("points", setting(model, "points", points, 101), 2, limits.POINTS + 1)
    return np.linspace(0, positive_number("until", until), count)


def replicate_numbers(model: Model, replicates: int | Iterable[int] | None, default: int = 1) -> list[int]:
    chosen = setting(model, "replicates", replicates, default)
    if isinstance(chosen, str) or not isinstance(chosen, Iterable):
        return list(range(whole_number("replicates", chosen, 1, limits.REPLICATES)))
    listed = list(islice(chosen, limits.REPLICATES + 1))
    whole_number("the length of replicates", len(listed), 0, limits.REPLICATES)
    numbers = [whole_number("each of replicates", each, 0, 2**63 - 1) for each in listed]
    if not numbers or len(set(numbers)) < len(numbers):
        raise ModelError("replicates must list at least one replicate number, and none twice.")
    return numbers


def chosen_seed(model: Model, seed: int | None) -> int:
    """The seed to use and to report. A drawn one is short enough to retype."""
    return whole_number("seed", setting(model, "seed", seed, secrets.randbits(32)), 0, 2**64 - 1)
