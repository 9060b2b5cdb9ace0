"""Reads a table with a row for each link: from, to and sign, or the edges that QPress writes."""

import re
from collections.abc import Sequence

from ibm.errors import ModelError
from ibm.qualitative.graph import SignedGraph, required_sign, sign_of
from ibm.qualitative.links import WrittenLink, graph_of_links, unknown_sign
from ibm.tables import UNCALCULATED, Cell, Row, is_formula, listed, plain, quoted

# The source, the target and the sign of a link.
_HEADINGS = (
    {"from", "source", "cause", "origin"},
    {"to", "target", "affected", "destination"},
    {"sign", "effect", "type", "link", "interaction", "value", "weight", "polarity"},
)
_QPRESS = {"p": 1, "n": -1, "z": 0}


def _named(header: Row) -> list[list[int]]:
    words = [
        set(re.findall(r"[^\W_]+", plain(cell).lower())) - {"species", "node", "name", "of"}
        for cell in header.cells
    ]
    return [[at for at, each in enumerate(words) if len(each) == 1 and each <= known] for known in _HEADINGS]


def heads_links(row: Row) -> bool:
    return all(_named(row)[:2])


def read_link_table(label: str, word: str, header: Row, rows: list[Row], certain_only: bool) -> SignedGraph:
    # R writes no heading above its row numbers.
    if (
        rows
        and all(len(row.cells) == len(header.cells) + 1 and plain(row.cells[0]).isdecimal() for row in rows)
        and any(row.cells[-1] != "" for row in rows)
    ):
        header = Row(header.line, ("", *header.cells))
    names = [plain(cell).lower() for cell in header.cells]
    sources, targets, signs = _named(header)
    signs = signs or [
        at for at in header.filled if at not in sources + targets and names[at] not in ("group", "pair")
    ]
    if len(signs) > 1:
        signed = [at for at in signs if 2 * sum(_is_sign(row.cell(at)) for row in rows) > len(rows)]
        signs = [at for at in signs if names[at] == "sign"] or signed
    if any(len(each) != 1 for each in (sources, targets, signs)):
        raise ModelError(f"{label}: a list of links needs one column each named from, to and sign.")
    columns = [*sources, *targets, *signs]
    is_qpress = "group" in names and names[signs[0]] == "type"
    known = {"group", "pair"} if is_qpress else set()
    unused = [
        quoted(header.cells[at]) for at in header.filled if at not in columns and names[at] not in known
    ]
    notes = [f"Column{'s' * (len(unused) > 1)} not used: {listed(unused)}."] * bool(unused)
    links = links_in(label, word, rows, columns, names.index("group") if is_qpress else None)
    return graph_of_links(label, links, certain_only, notes)


def _is_sign(cell: Cell) -> bool:
    return sign_of(cell) is not None or plain(cell).lower() in _QPRESS


def links_in(
    label: str, word: str, rows: list[Row], columns: Sequence[int], group: int | None = None
) -> list[WrittenLink]:
    while rows and not any(rows[-1].cell(at) != "" for at in sorted(columns)[1:]):
        rows = rows[:-1]  # footnotes
    links = []
    for row in rows:
        place = f"{word} {row.line}"
        source, target, sign = map(row.cell, columns)
        for name in filter(is_formula, (source, target)):
            raise ModelError(f"{label}, {place}: {quoted(name)} {UNCALCULATED}")
        if (letter := plain(sign).lower()) == "u":
            raise unknown_sign(f"{label}, {place}", "P or N for U")
        value = _QPRESS[letter] if letter in _QPRESS else required_sign(sign, f"{label}, {place}")
        uncertain = group is not None and bool(re.fullmatch(r"[1-9]\d*", plain(row.cell(group))))
        links.append(WrittenLink(place, plain(source), plain(target), value, uncertain))
    return links
