"""Reads a signed graph from a file: a matrix, with or without labels, or a list of links."""

import os
import re
from dataclasses import replace

import numpy as np

from ibm.errors import ModelError
from ibm.qualitative.graph import SignedGraph, check_size, required_sign, spread
from ibm.qualitative.matrix_files import header_and_body, is_entry, read_matrix
from ibm.tables import Row, is_comment, is_total, plain, read_rows

# The source, the target and the sign of a link.
_HEADINGS = (
    {"from", "source", "cause", "origin"},
    {"to", "target", "affected", "destination"},
    {"sign", "effect", "type", "link", "interaction", "value", "weight", "polarity"},
)


def read_graph(path: str | os.PathLike[str], sheet: str | None, encoding: str | None) -> SignedGraph:
    label, rows, separator = read_rows(path, sheet=sheet, encoding=encoding)
    word = "line" if separator else "row"
    rows = [row for row in rows if not is_comment(row) and not plain(row.cells[0]).endswith(":")]
    if len(rows) > 2 and is_total(last := rows[-1]):
        is_species = any(
            not is_entry(last, at) and last.cells[at] in row.cells for at in last.filled for row in rows[:-1]
        )
        rows = rows if is_species else rows[:-1]
    for at, row in enumerate(rows):
        if columns := _link_columns(row, label):
            below = [each for each in rows[at + 1 :] if each.cells != row.cells]
            return _from_links(label, word, below, columns)
    header, body = header_and_body([spread(row) for row in rows])
    check_size(min(len(body), 1), label)
    if all(
        len(row.filled) == 3 and [is_entry(row, at) for at in row.filled] == [False, False, True]
        for row in body
    ):
        graph = _from_links(label, word, body, body[0].filled)
        return replace(graph, notes=(*graph.notes, "Each row is read as: from, to, sign."))
    return read_matrix(label, word, header, body)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _link_columns(row: Row, label: str) -> list[int] | None:
    """Where the source, target and sign are, if this is the header of a list of links."""
    words = [set(_words(plain(cell))) - {"species", "node", "name", "of"} for cell in row.cells]
    found = [[at for at, each in enumerate(words) if len(each) == 1 and each <= known] for known in _HEADINGS]
    if not (found[0] and found[1]):
        return None
    if len(found[2]) > 1:
        found[2] = [at for at in found[2] if words[at] == {"sign"}]
    found[2] = found[2] or [at for at in row.filled if at not in found[0] + found[1]]
    if any(len(each) != 1 for each in found):
        raise ModelError(f"{label}: a list of links needs one column each named from, to and sign.")
    return [each[0] for each in found]


def _from_links(label: str, word: str, rows: list[Row], columns: list[int]) -> SignedGraph:
    while rows and not any(rows[-1].cell(at) != "" for at in sorted(columns)[1:]):
        rows = rows[:-1]  # footnotes
    spellings: dict[str, str] = {}
    links: dict[tuple[str, str], tuple[int, int]] = {}
    notes = set()
    for row in rows:
        place = f"{label}, {word} {row.line}"
        typed = [plain(row.cell(at)) for at in columns[:2]]
        if not all(typed):
            raise ModelError(f"{place}: a link needs the names of both its species. Fill in the other.")
        # P and p may well be two species, but Prey and prey are one.
        source, target = (
            spellings.setdefault(name.casefold().rstrip(".,;") if name[2:] else name, name) for name in typed
        )
        notes |= {
            f"'{one}' is read as '{to}'."
            for one, to in zip(typed, (source, target), strict=True)
            if one != to
        }
        sign = required_sign(row.cell(columns[2]), place)
        earlier, line = links.setdefault((target, source), (sign, row.line))
        if earlier != sign:
            raise ModelError(
                f"{place}: the link from {source} to {target} has another sign in {word} {line}. Keep one."
            )
    names = list(spellings.values())
    check_size(len(names), label)
    signs = np.zeros((len(names), len(names)), np.int64)
    for (target, source), (sign, _) in links.items():
        signs[names.index(target), names.index(source)] = sign
    return SignedGraph(tuple(names), signs, tuple(sorted(notes)))
