"""A signed graph, and how a matrix or a model gives one."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from operator import length_hint
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibm.errors import ModelError, shown, suggestion
from ibm.model import Model
from ibm.model.arguments import is_list
from ibm.tables import UNCALCULATED, Cell, Row, is_formula, make_row, parse_number, plain, quoted
from ibm.theory.table import require

if TYPE_CHECKING:
    from ibm.theory.equilibria import Equilibrium

SPECIES = 100
_WORDS = {"+": 1, "pos": 1, "positive": 1, "plus": 1, "-": -1, "neg": -1, "negative": -1, "minus": -1}
_MOST_ITEMS = 1000  # that are read from an iterator, which may have no end
_ROUNDING = 1e-8  # of an equilibrium's Jacobian, relative to the scale of its row


@dataclass(frozen=True, eq=False)
class SignedGraph:
    names: tuple[str, ...]
    signs: NDArray[np.int64]  # row i, column j: the effect of j on i
    notes: tuple[str, ...] = ()
    equilibrium: Equilibrium | None = None  # of the model that it came from

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        """(target, source), by rows. Elsewhere a link is its index here."""
        return [(int(target), int(source)) for target, source in np.argwhere(self.signs)]

    @cached_property
    def link_names(self) -> list[str]:
        """[AB] is the strength of the effect on A of B."""
        between = "" if all(len(name) == 1 for name in self.names) else "←"
        return [f"[{self.names[target]}{between}{self.names[source]}]" for target, source in self.links]

    def labelled(self, matrix: NDArray[Any]) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=list(self.names), columns=list(self.names))

    def transposed(self) -> SignedGraph:
        return replace(self, signs=self.signs.T)


def sign_of(cell: Cell) -> int | None:
    if isinstance(cell, str):
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()]
        value = parse_number(cell, "," if "," in cell else ".")
        return None if value is None else sign_of(value)
    return int(cell) if isinstance(cell, float) and cell in (-1, 0, 1) else None


def required_sign(cell: Cell, place: str) -> int:
    if is_formula(cell):
        raise ModelError(f"{place}: {quoted(cell)} {UNCALCULATED}")
    if (sign := sign_of(cell)) is None:
        fix = "Write -1, 0 or 1, or -, 0 or +. If these are strengths, keep only their signs."
        raise ModelError(f"{place}: {quoted(cell) if cell != '' else 'an empty value'} is not a sign. {fix}")
    return sign


def check_size(size: int, label: str) -> None:
    if not size:
        raise ModelError(
            f"{label}: there are no signs here. Give a square matrix of -1, 0 and 1, columns from, to and "
            "sign, or arrows as in grass *-> vole."
        )
    if size > SPECIES:
        raise ModelError(
            f"{label}: this has {size:,} species, and the limit is {SPECIES}. Group some together."
        )


def square_graph(
    label: str, rows: Sequence[Row], columns: Sequence[str] | None, names: Sequence[str] | None, row_word: str
) -> SignedGraph:
    """From rows of signs, whose columns may be named in another order than they are."""
    size = len(rows)
    check_size(size, label)
    for row in rows:
        if (width := len(row.cells)) != size:
            raise ModelError(
                f"{label}, {row_word} {row.line}: the matrix is not square, as this row has {width} "
                f"entries and there are {size} rows. Give a row and a column for each species."
            )
    if columns and len(columns) != size:
        raise ModelError(f"{label}: the header has {len(columns)} names for {size} rows. Give one for each.")
    signs = np.array(
        [
            [
                required_sign(
                    cell, f"{label}, {row_word} {row.line}, column {columns[at] if columns else at + 1}"
                )
                for at, cell in enumerate(row.cells)
            ]
            for row in rows
        ]
    )
    default = ascii_uppercase[:size] if size <= 26 else [f"S{number + 1}" for number in range(size)]
    names = list(names or columns or default)
    for name in names:
        if not name or names.count(name) > 1:
            fault = f"two species are named '{name}'" if name else "a species has no name"
            raise ModelError(f"{label}: {fault}. Give each a name of its own.")
    order = [_position(name, columns or names, label) for name in names]
    if len(set(order)) < size:
        raise ModelError(f"{label}: two rows' names differ only in case, and share a column. Rename one.")
    return SignedGraph(tuple(names), signs[:, order])


def _position(name: str, columns: Sequence[str], label: str) -> int:
    if name in columns:
        return columns.index(name)
    # R writes the column of "sea otter" as sea.otter.
    loose = [re.sub(r"[ ._-]", "", each).casefold() for each in (name, *columns)]
    if loose.count(loose[0]) == 2:
        return loose.index(loose[0], 1) - 1
    raise ModelError(f"{label}: the row '{name}' has no column of that name. {suggestion(name, columns)}")


def spread(row: Row) -> Row:
    """A row may be written as one word, such as --0."""
    word = "".join(map(str, row.cells)).replace(" ", "") if len(row.cells) == 1 else ""
    return make_row(row.line, word) if re.fullmatch(r"[-+0]+", word) else row


def graph_of_matrix(matrix: Iterable[Any]) -> SignedGraph:
    columns = names = None
    if isinstance(matrix, pd.DataFrame):
        columns, names = (
            None if isinstance(axis, pd.RangeIndex) else list(map(plain, make_row(0, axis).cells))
            for axis in (matrix.columns, matrix.index)
        )
        matrix = matrix.to_numpy()
    matrix = matrix.tolist() if isinstance(matrix, np.ndarray) else matrix
    rows = [spread(make_row(at, _entries(row, matrix))) for at, row in enumerate(_items(matrix, matrix), 1)]
    return square_graph("the graph's matrix", rows, columns, names, "row")


def _items(given: Any, matrix: object) -> list[Any]:
    if not is_list(given):
        raise ModelError(f"a graph is a square matrix of signs, a file or a model, not {shown(matrix)}.")
    return list(islice(given, max(length_hint(given), _MOST_ITEMS)))


def _entries(row: Any, matrix: object) -> list[Any]:
    return [row] if isinstance(row, str) else _items(row, matrix)


def graph_of_model(model: Model) -> SignedGraph:
    from ibm.theory.equilibria import equilibrium  # a file of signs needs none of the theory

    require(model, "loops")
    check_size(len(model.species), model.name or "the model")
    found = equilibrium(model)
    names = tuple(found.jacobian.index)
    # Effects of proportional changes, so that a species' units cannot make its links look like rounding.
    effects = found.jacobian.to_numpy() * np.array([found.state[name] for name in names])
    real = np.abs(effects) > _ROUNDING * np.abs(effects).max(axis=1, keepdims=True)
    note = (
        f"At its own strengths the model's equilibrium is {'stable' if found.stable else 'not stable'}. "
        "The samples keep only the signs of its community matrix, and draw the strengths independently."
    )
    return SignedGraph(names, (np.sign(effects) * real).astype(np.int64), (note, *found.notes), found)
