"""Checks of the arguments that users give. Each names the argument, and returns it in a plain type."""

import errno
import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ibm.errors import ModelError, shown, suggestion
from ibm.model.model import Model

T = TypeVar("T")


def wrong(name: str, wanted: str, value: object, fix: str = "") -> ModelError:
    return ModelError(f"{name} must be {wanted}, not {shown(value)}. {fix}".rstrip())


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"expected a model, not {shown(model)}. Read one with ibm.load(path).")
    return model


def as_float(value: Any) -> float:
    """NaN for what is no number, and for a whole one that no float holds."""
    value = _scalar(value)
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real | Decimal):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def finite_number(name: str, value: Any, low: float = -math.inf) -> float:
    if not (math.isfinite(number := as_float(value)) and number >= low):
        raise wrong(name, "a finite number" + f" of at least {low:g}" * (low > -math.inf), value)
    return number


def positive_number(name: str, value: Any) -> float:
    if not 0 < (number := as_float(value)) < math.inf:
        raise wrong(name, "a positive, finite number", value)
    return number


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    is_integer = isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)
    if not (is_integer or as_float(value).is_integer()) or int(value) < low:
        raise wrong(name, f"a whole number of at least {low}", value)
    if int(value) > high:
        raise ModelError(f"{name} is {shown(value)}, which is past the limit of {high:,}. Lower it.")
    return int(value)


def burn_in(value: Any) -> float | None:
    return None if value is None else finite_number("burn_in", value, 0)


def is_flag(value: Any) -> bool:
    return value is None or isinstance(_scalar(value), bool | np.bool_) or as_float(value) in (0, 1)


def flag(name: str, value: Any) -> bool:
    """Any text would count as true, even "no"."""
    if not is_flag(value):
        raise wrong(name, "True or False", value)
    return bool(value)


def text(name: str, value: Any, wanted: str = "a name") -> str:
    if not isinstance(value, str):
        raise wrong(name, wanted, value)
    return str(value)


def choice(name: str, value: Any, known: Collection[str], complaint: str) -> str:
    """The complaint is for an unknown name, which takes the place of its {}."""
    if not isinstance(value, str):
        raise wrong(name, "one name", value, suggestion("", known))
    if value not in known:
        raise ModelError(f"{complaint.format(shown(value))} {suggestion(value, known)}")
    return str(value)


def is_list(value: Any) -> bool:
    """Text, a mapping and a table can be iterated too, but give letters, keys and headings."""
    others = (str, bytes, bytearray, Mapping)
    return isinstance(value, Iterable) and not isinstance(value, others) and getattr(value, "ndim", 1) == 1


def listed(name: str, value: Any, most: int, check: Callable[[Any], T], wanted: str = "a list") -> list[T]:
    """It stops at the first bad item, or at the limit, since an iterator may have no end."""
    if not is_list(value):
        raise wrong(name, wanted, value)
    too_long = isinstance(value, range) and bool(value[most:])  # known without going through it
    if too_long or len(items := list(map(check, islice(value, most + 1)))) > most:
        raise ModelError(f"the length of {name} is past the limit of {most:,}. Give fewer.")
    return items


def by_name(name: str, value: Any, wanted: str) -> dict[str, Any]:
    """None stands for no entries."""
    if not isinstance(value, Mapping | None) or not all(isinstance(key, str) for key in value or ()):
        raise wrong(name, wanted, value)
    return dict(value or {})


def path(name: str, value: Any, wanted: str) -> str:
    """Whether it leads anywhere is for its reader or writer to say."""
    found = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(found, str) or not found:
        raise wrong(name, wanted, value)
    try:
        os.lstat(found)
    except ValueError:
        raise wrong(name, wanted, value, "A path with such a character cannot be read.") from None
    except OSError as failure:
        if failure.errno == errno.ENAMETOOLONG:
            raise wrong(name, wanted, value, "A path so long cannot be read.") from None
    return str(found)


def require_file_options(sheet: Any, encoding: Any) -> None:
    for name, value in {"sheet": sheet, "encoding": encoding}.items():
        if value is not None:
            text(name, value)


def require_executor(executor: Any) -> None:
    if isinstance(executor, type) or not (hasattr(executor, "submit") or hasattr(executor, "get_executor")):
        raise wrong("executor", "a concurrent.futures.Executor or a Dask client", executor)


def refuse_unused(complaint: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ModelError(f"{name} {complaint}")


def _scalar(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value
