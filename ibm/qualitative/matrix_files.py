"""Finds a matrix of signs, and the names of its rows and columns, among a file's rows."""

from dataclasses import replace

from ibm.errors import ModelError
from ibm.qualitative.graph import SignedGraph, sign_of, square_graph
from ibm.tables import Row, is_formula, is_summary, is_total, listed, looks_numeric, plain

_NUMBERING = ("id", "no", "no.", "#", "row")


def is_entry(row: Row, at: int) -> bool:
    return sign_of(row.cell(at)) is not None or looks_numeric(row.cell(at)) or is_formula(row.cell(at))


def header_and_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Leaves out titles above the header, and notes below the last row."""
    numeric = [at for at, row in enumerate(rows) if any(is_entry(row, column) for column in row.filled)]
    if not numeric:
        return None, []
    start, end = numeric[0], numeric[-1] + 1
    top, below = rows[start], rows[start + 1 : end]
    # Species may be numbered, and then the header holds the names of the rows below it.
    names = [plain(row.cells[row.filled[0]]) for row in below]
    numbered = names and sorted(names) == sorted(plain(top.cells[at]) for at in top.filled[-len(names) :])
    if (
        numbered
        and len(set(names)) == len(names)
        and len(top.filled) - len(names) == (not is_entry(top, top.filled[0]))
    ):
        above = start
    else:
        wide = [at for at in range(start) if len(rows[at].filled) > 1 or rows[at].cells[0] == ""]
        above = wide[-1] if wide else -1
    if above < 0:
        return None, rows[start:end]
    header = rows[above]
    while end < len(rows) and rows[end].cells[rows[end].filled[0]] in header.cells:
        end += 1  # a species that nothing affects may have a row of blanks
    return header, [row for row in rows[above + 1 : end] if row.cells != header.cells]


def read_matrix(label: str, word: str, header: Row | None, body: list[Row]) -> SignedGraph:
    span = range(min(row.filled[0] for row in body), max(row.filled[-1] for row in body) + 1)
    headings = [plain(cell) for cell in header.cells[: header.filled[-1] + 1]] if header else []
    label_at = _label_column(headings, body, span)
    names = None if label_at is None else [plain(row.cell(label_at)) for row in body]
    if names and label_at == 0 and headings and headings[0] in set(names) - set(headings[1:]):
        headings.insert(0, "")  # R writes no corner cell
    elif header and not names and len(header.filled) < len(body):
        headings = []  # a title
    headings += [""] * (span.stop - len(headings)) if headings else []
    # A column of remarks holds no signs, and is named after no species.
    columns = [
        at
        for at in range(span.start, max(span.stop, len(headings)))
        if at != label_at
        and (any(is_entry(row, at) for row in body) or (headings and headings[at] in (names or [])))
    ]
    unused = _not_species(headings, columns, names, len(body))
    columns = [at for at in columns if at not in unused]
    rows = [Row(row.line, tuple(row.cells[at] for at in columns if at < len(row.cells))) for row in body]
    cells = {cell for row in rows for cell in row.cells}
    if "-" in cells and any(looks_numeric(cell) and sign_of(cell) == -1 for cell in cells):
        raise ModelError(
            f"{label}: beside -1, a lone '-' may be a negative link or none. Write -1 or 0 for it."
        )
    # A blank means no link where labels make its place certain, and zeros are not written out elsewhere.
    if headings and names and 0 not in map(sign_of, cells):
        rows = [Row(row.line, tuple(row.cell(at) or 0.0 for at in columns)) for row in body]
    graph = square_graph(label, rows, [headings[at] for at in columns] if headings else None, names, word)
    if unused:
        graph = replace(graph, notes=(f"Columns not used: {listed(repr(headings[at]) for at in unused)}.",))
    if (
        headings
        and label_at is not None
        and headings[label_at].lower().startswith(("from", "source", "cause"))
    ):
        note = "Each row is read as the species affected. If it is the cause, use transpose."
        return replace(graph, notes=(*graph.notes, note))
    return graph


def _not_species(headings: list[str], columns: list[int], names: list[str] | None, size: int) -> list[int]:
    """Columns of totals or row numbers. Any other may be a species whose row is missing."""
    if not headings or len(columns) <= size:
        return []
    return [
        at
        for at in columns
        if headings[at] not in (names or [])
        and (
            is_total(headings[at])
            or (names and (is_summary(headings[at]) or headings[at].lower() in _NUMBERING))
        )
    ]


def _label_column(headings: list[str], body: list[Row], span: range) -> int | None:
    for at in span:
        names = {plain(row.cell(at)) for row in body} - {""}
        if 2 * len(names & set(headings)) > len(body) and (
            len(span) > len(body) or not is_entry(body[0], at)
        ):
            return at
    return span.start if 2 * sum(is_entry(row, span.start) for row in body) < len(body) else None
