"""Finds the header and the data among a sheet's titles, comments and footnotes."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

from ibm.errors import ModelError
from ibm.tables.cells import Cell, Row, is_missing, make_row, plain
from ibm.tables.files import Sheet
from ibm.tables.footers import end_of_data
from ibm.tables.headings import wide_header
from ibm.tables.numbers import looks_numeric
from ibm.tables.values import SAMPLE, is_value


def header_and_data(sheet: Sheet, labels: Collection[str]) -> tuple[Row | None, list[Row], list[Row]]:
    """The header, the data and the footers. A row that holds one of `labels` is no footer."""
    rows = [row for row in sheet.rows if not is_comment(row)]
    if not labels and (at := wide_header(rows)) is not None:
        data = [row for row in rows[at + 1 :] if row.cells != rows[at].cells]
        while data and len(data[-1].filled) < 2:
            data.pop()
        return *_fitted(sheet, rows[at], data), []
    tally = Counter(index for row in rows[:SAMPLE] for index in row.filled if is_value(row.cells[index]))
    if not tally:
        raise ModelError(
            f"{sheet.label}: no cell holds a number alone. Give a header, and rows of values under it."
        )
    columns = [index for index, count in tally.items() if 2 * count > max(tally.values())]

    def values_in(row: Row) -> int:
        return sum(is_value(row.cell(index)) for index in columns)

    most = max(map(values_in, rows[:SAMPLE]))
    full = [row for row in rows[:SAMPLE] if values_in(row) == most]
    first = next((row for row in full if not plain(row.cells[0]).endswith(":")), full[0])
    above = [_uncommented(row) for row in sheet.rows if row.line < first.line and not values_in(row)]
    header = _header(above, columns, {row.line for row in rows[:SAMPLE]})
    data = [
        row
        for row in rows
        if row.line > (header.line if header else 0)
        and (row.line >= first.line or values_in(row) or row.holds(labels))
        and not (header and row.cells == header.cells)
    ]
    # Many footers can hide that the first column is one of values.
    columns += [
        at
        for at in tally
        if at not in columns and tally[at] > 1 and is_value(first.cell(at)) and at == first.filled[0]
    ]
    end = end_of_data(data, data.index(first) + 1, columns, labels)
    return (*_fitted(sheet, header, data[:end]), data[end:]) if header else (None, data[:end], data[end:])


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
