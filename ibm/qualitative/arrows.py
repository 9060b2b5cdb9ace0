"""Reads QPress's arrows, such as grass *-> vole: > ends a positive link, and * a negative one."""

import re
from dataclasses import replace

from ibm.errors import ModelError
from ibm.qualitative.graph import SignedGraph
from ibm.qualitative.link_tables import heads_links
from ibm.qualitative.links import WrittenLink, graph_of_links, unknown_sign
from ibm.tables import Row, Sheet, listed, plain

# Dashes alone are no arrow, so a name may hold a hyphen.
_ARROW = re.compile(r"(?<!-)(?=[<*]-|<>-|-+[>*]|-+<>)(<>|<|\*|)(-+)(<>|>|\*|)")
_SIGNS = {"<": 1, ">": 1, "*": -1}
_FORM = "Write one link to a line, as in grass *-> vole, or grass -* grass."
_R_CALL = re.compile(r"(?:[\w.]+ ?(?:<-|=) ?)?(?:parse\.\w+ ?\( ?)?c\(|[\w.]+ ?(?:<-|=) ?parse\.\w+ ?\(")


def has_arrows(rows: list[Row]) -> bool:
    """A matrix may have one in its title or its corner, and a table of links in a column of labels."""
    if any(map(heads_links, rows[:5])):
        return any(_ARROW.fullmatch(plain(cell)) for cell in rows[-1].cells)
    arrows = sum(any(_ARROW.search(plain(cell)) for cell in row.cells) for row in rows)
    return arrows > 0 and (2 * arrows >= len(rows) or all(len(row.filled) == 1 for row in rows))


def read_arrows(sheet: Sheet, rows: list[Row], word: str, certain_only: bool) -> SignedGraph:
    links, unused = [], []
    lines = [row.line for row in rows if any(_ARROW.search(text) for text in _texts(row, sheet.separator))]
    for row in rows:
        place = f"{word} {row.line}"
        for text in _texts(row, sheet.separator):
            if _ARROW.search(text):
                links += _links(text, sheet.label, place)
            elif row.line not in lines and (
                re.search(r"[<>*→←]| - ", text) or (lines and lines[0] < row.line < lines[-1])
            ):
                raise ModelError(f"{sheet.label}, {place}: {text!r:.60} has no arrow. {_FORM}")
            elif not text.isdecimal():
                unused.append(f"{text!r:.60}")
    graph = graph_of_links(sheet.label, links, certain_only, [f"Not used: {listed(unused)}."] * bool(unused))
    if graph.signs.diagonal().any():
        return graph
    name = graph.names[0]
    note = f"No species limits itself, and no such links are added. Write one as {name} -* {name}."
    return replace(graph, notes=(*graph.notes, note))


def _texts(row: Row, separator: str) -> list[str]:
    """The row as it was before it was split at spaces, without a comment or the R code around it."""
    cells = [plain(row.cells[at]) for at in row.filled]
    if separator.startswith(" ") or any(map(_ARROW.fullmatch, cells)):
        several = len(cells) > 1 and all(_ARROW.search(cell[1:-1]) for cell in cells)
        cells = cells if several else [" ".join(cells)]
    line = re.sub(r"(^|[\s,])#.*", "", _R_CALL.sub("", "\n".join(cells)), flags=re.DOTALL)
    texts = (each.strip("\"' ") for each in re.split(r"[\n,;]", line))
    texts = (
        re.sub(r"[\"']? ?\)+$", "", text) if text.count(")") > text.count("(") else text for text in texts
    )
    return [text for text in texts if text]


def _links(text: str, label: str, place: str) -> list[WrittenLink]:
    parts = [each.strip() for each in _ARROW.split(text)]
    if len(parts) != 5 or re.search(r"[<>*]|^-|-$|^$", parts[0]) or re.search(r"[<>*]|^-|-$|^$", parts[4]):
        raise ModelError(f"{label}, {place}: {text!r:.60} is not two names with an arrow between. {_FORM}")
    left, tail, dashes, head, right = parts
    if "<>" in (tail, head):
        raise unknown_sign(f"{label}, {place}", "an arrowhead or * for <>")
    ends = ((left, right, head), (right, left, tail))
    return [
        WrittenLink(place, source, target, _SIGNS[end], len(dashes) > 1)
        for source, target, end in ends
        if end
    ]
