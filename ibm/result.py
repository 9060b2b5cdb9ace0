"""What every result has in common: a summary, a figure, and a form for JSON."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ABC):
    """What every analysis returns. It prints as its summary.

    Attributes:
        reported: The names of the attributes that `to_dict`, and so --json, gives.
    """

    reported: ClassVar[tuple[str, ...]]

    @abstractmethod
    def summary(self) -> str:
        """A few readable lines."""

    @abstractmethod
    def plot(self) -> Figure:
        """A matplotlib figure."""

    def to_dict(self) -> dict[str, Any]:
        """The public attributes, in the types of JSON."""
        return {name: jsonable(getattr(self, name)) for name in self.reported}

    def to_html(self) -> str:
        """The summary as a notebook shows it."""
        return f"<pre>{html.escape(self.summary())}</pre>"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.to_html()


def jsonable(value: Any) -> Any:
    """A table becomes a list of rows, a labelled matrix a mapping of rows, and NaN or infinity null."""
    match value:
        case Result():
            return value.to_dict()
        case pd.DataFrame() if pd.api.types.is_integer_dtype(value.index):
            return jsonable(value.to_dict("records"))
        case pd.DataFrame():
            return jsonable(value.to_dict("index"))
        case pd.Series():
            return jsonable(value.to_dict())
        case np.ndarray() | np.generic():
            return jsonable(value.tolist())
        case Mapping():
            return {str(key): jsonable(each) for key, each in value.items()}
        case list() | tuple():
            return [jsonable(each) for each in value]
        case complex():
            return {"real": jsonable(value.real), "imag": jsonable(value.imag)}
        case float() if not math.isfinite(value):
            return None
    return None if value is pd.NA else value
