"""Finds the header and the data among a sheet's titles, comments and footnotes."""

import re
from collections import Counter
from collections.abc import Iterator

from ibm.errors import ModelError
from ibm.tables.cells import Cell, Row, is_missing, make_row, plain
from ibm.tables.dates import looks_like_date
from ibm.tables.files import Sheet
from ibm.tables.numbers import looks_numeric

_SAMPLE = 300  # rows that decide which columns hold values
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|gesamt|summe)\b", re.IGNORECASE)


def is_value(cell: Cell) -> bool:
    return looks_numeric(cell) or looks_like_date(cell)


def header_and_data(sheet: Sheet) -> tuple[Row | None, list[Row]]:
    rows = [row for row in sheet.rows if not is_comment(row)]
    tally = Counter(index for row in rows[:_SAMPLE] for index in row.filled if is_value(row.cells[index]))
    if not tally:
        raise ModelError(
            f"{sheet.label}: no cell holds a number alone. Give a header, and rows of values under it."
        )
    columns = [index for index, count in tally.items() if 2 * count > max(tally.values())]

    def values_in(row: Row) -> int:
        return sum(is_value(row.cell(index)) for index in columns)

    most = max(map(values_in, rows[:_SAMPLE]))
    full = [row for row in rows[:_SAMPLE] if values_in(row) == most]
    first = next((row for row in full if not plain(row.cells[0]).endswith(":")), full[0])
    above = [_uncommented(row) for row in sheet.rows if row.line < first.line and not values_in(row)]
    header = _header(above, columns, {row.line for row in rows[:_SAMPLE]})
    data = [
        row
        for row in rows
        if (row.line >= first.line or (values_in(row) and row.line > (header.line if header else 0)))
        and not (header and row.cells == header.cells)
    ]
    while data and data[-1].line > first.line and _is_footer(data[-1], columns):
        data.pop()
    return _fitted(sheet, header, data) if header else (None, data)


def is_comment(row: Row) -> bool:
    return bool(re.match(r"(#|//)(?!N/A|[A-Z/0]+[!?])", plain(row.cells[0])))


def _uncommented(row: Row) -> Row:
    """NumPy writes its header as a comment."""
    if not is_comment(row) or (row.cells[0] == "#" and len(row.cells) == 1):
        return row
    return make_row(row.line, [plain(row.cells[0]).lstrip("#/"), *row.cells[1:]])


def _header(candidates: list[Row], columns: list[int], uncommented: set[int]) -> Row | None:
    """The row that names the most columns of values. Of equals the lowest, unless it gives units."""

    def named(row: Row) -> int:
        return sum(not is_missing(row.cell(index)) for index in columns)

    def merit(row: Row) -> tuple[int, bool, bool, int]:
        units = all(re.fullmatch(r"[(\[].*[)\]]|", plain(cell)) for cell in row.cells)
        return named(row), row.line in uncommented, not units, row.line

    best = max(candidates, key=merit, default=None)
    is_title = best and best.filled == [0] and columns != [0]
    return best if best and named(best) and not is_title else None


def is_total(row: Row) -> bool:
    return bool(_SUMMARY.match(plain(row.cells[row.filled[0]])))


def _is_footer(row: Row, columns: list[int]) -> bool:
    """A last row of mistyped values is not one: it must be refused, not dropped."""
    texts = [plain(row.cell(index)) for index in columns]
    mistyped = all(len(text) < 13 and re.search(r"\d", text) and ":" not in text for text in texts)
    starts_as_value = re.match(r"[-+]?[\d=#]", plain(row.cells[row.filled[0]]))
    return is_total(row) or not (mistyped or starts_as_value or any(is_value(row.cell(at)) for at in columns))


def _fitted(sheet: Sheet, header: Row, data: list[Row]) -> tuple[Row, list[Row]]:
    """Deals with rows that have more cells than the header, as a stray separator would shift their values."""
    width = len(header.cells)
    if not sheet.separator or all(len(row.cells) <= width for row in data):
        return header, data

    def ways(row: Row) -> list[tuple[Cell, ...]]:
        return list(_rejoined(row.cells, width)) if len(row.cells) > width and sheet.separator in ", " else []

    # R numbers its rows in a first column that has no cell in the header.
    numbered = all(len(row.cells) == width + 1 and row.cells[0] == str(at) for at, row in enumerate(data, 1))
    if numbered and any(row.cells[-1] for row in data) and not all(map(ways, data)):
        return Row(header.line, ("", *header.cells)), data
    uneven, fitted = len({len(row.cells) for row in data}) > 1, []
    for row in data:
        spills, joined = any(map(looks_numeric, row.cells[width:])), ways(row)
        if spills and len(joined) == 1 and not numbered:
            row = Row(row.line, joined[0])
        elif spills or (joined and uneven):
            raise ModelError(
                f"{sheet.label}, line {row.line}: this has {len(row.cells)} cells under a header of {width}. "
                f"Name every column, and put quotes around any number that holds a '{sheet.separator}'."
            )
        fitted.append(row)
    return header, fitted


def _rejoined(cells: tuple[Cell, ...], width: int) -> Iterator[tuple[Cell, ...]]:
    """The ways to get `width` cells by joining what were the thousands of one number."""
    length = len(cells) - width + 1
    for start in range(width):
        joined = ",".join(map(plain, cells[start : start + length]))
        rest = cells[start + length :]
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", joined) and not (
            rest and re.match(r"0\d\d$", plain(rest[0]))
        ):
            yield (*cells[:start], joined, *rest)
