"""Checks of the arguments of `fit_growth` that say what to take from a table."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ibm.model import arguments

_MOST_LABELS = 100_000


def column(name: str, given: object) -> str | int | None:
    if given is None or isinstance(given, str):
        return given
    if not math.isfinite(number := arguments.as_float(given)):
        raise arguments.wrong(name, "a column's name or number", given)
    return int(number) if number.is_integer() else str(given)  # a data frame's heading may be any number


def conditions(where: Any) -> dict[str | int | None, list[object]]:
    if not isinstance(where, Mapping | None):
        raise arguments.wrong("where", 'a value for each column, as in {"site": "north"}', where)
    return {
        column("each key of where", key): arguments.listed(
            "where", each if arguments.is_list(each) else [each], _MOST_LABELS, _label
        )
        for key, each in (where or {}).items()
    }


def _label(given: object) -> object:
    if isinstance(given, Collection) and not isinstance(given, str):
        raise arguments.wrong("each value in where", "text, a number or a date", given)
    return given


def one_of(name: str, given: object, known: Collection[str]) -> str | None:
    if given is None or (isinstance(given, str) and given in known):
        return given
    raise arguments.wrong(name, f"one of {', '.join(filter(str.isalpha, known))}", given)
