"""Takes a model's keys as Python gives them."""

from collections.abc import Mapping
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np

from ibm.model import limits
from ibm.model.place import Place

TOO_DEEP = f"tables and lists are nested deeper than the limit of {limits.NESTING}."


def plain(document: Any, root: Place) -> Any:
    """A deep copy in TOML's own types, so that tuples and NumPy values serve as well."""
    entries = 0

    def copied(given: Any, place: Place, depth: int) -> Any:
        nonlocal entries
        if depth > limits.NESTING:
            raise place.error(TOO_DEEP)
        if type(given) in (str, float, bool) or (type(given) is int and abs(given) < 1e308):
            return given
        if isinstance(given, str):
            return str(given)
        if isinstance(given, Real) and not isinstance(given, np.timedelta64):
            if isinstance(given, Rational) and abs(int(given.numerator)) > int(given.denominator) * 10**308:
                raise place.error("this is past the limit of 1e308 for a number.")
            return int(given) if isinstance(given, Integral) else float(given)
        if not isinstance(given, list | tuple | np.ndarray | Mapping):
            return given
        entries += given.size if isinstance(given, np.ndarray) else len(given)
        if entries > limits.ENTRIES:
            raise place.error(
                f"the model's tables and lists are past the limit of {limits.ENTRIES:,} entries."
            )
        if isinstance(given, np.ndarray):
            entries -= given.size  # they are counted again as lists
            return copied(given.tolist(), place, depth + 1)
        if not isinstance(given, Mapping):
            return [copied(each, place, depth + 1) for each in given]
        if not all(isinstance(key, str) for key in given):
            raise place.error("a key of this table is not text. Put it in quotes.")
        return {str(key): copied(each, place.at(key), depth + 1) for key, each in given.items()}

    return copied(document, root, 0)
