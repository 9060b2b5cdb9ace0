"""Splits text into cells, at the separator that gives it the most even rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ibm.errors import ModelError
from ibm.tables.cells import Row, make_row

# The first wins a tie, so that a comma or a space inside a number does not split it.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_SAMPLE = 200  # rows
_ONE_COLUMN = re.compile(r"[^\W\d]\w*(\n-?\d+(,\d+([eE][-+]?\d+)?|( \d{3})+)?)+\s*")


def split_text(text: str, label: str) -> tuple[list[Row], str]:
    text = re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))
    if hint := re.match(r'"?sep=(.)"?.*', text):  # written for Excel
        text, separator = text[hint.end() :], hint[1]
    elif _ONE_COLUMN.fullmatch(text[:5000].rpartition("\n")[0]):
        separator = "\t"
    else:
        separator = max(_SEPARATORS, key=lambda each: _evenness(text, each))
    rows: list[Row] = []
    try:
        for row in _rows(text, separator):
            rows.append(row)
    except csv.Error as failure:
        line = rows[-1].line + 1 if rows else 1
        fix = "Look for a quotation mark that is never closed."
        raise ModelError(f"{label}, from line {line}: this is not a table ({failure}). {fix}") from None
    if all(row.filled == [0] for row in rows) and re.search(r'(?m)^"[^"\n]*[,;\t][^\n]*"$', text):
        # A CSV file that was opened with the wrong separator and saved again has each line in one cell.
        lines = {row.line: str(row.cells[0]) for row in rows}
        if re.search("[,;]", lines[rows[0].line]):
            return split_text("\n".join(lines.get(line + 1, "") for line in range(rows[-1].line)), label)
    return rows, separator


def _evenness(text: str, separator: str) -> int:
    """How many of the first rows share one width, of two cells or more."""
    widths: Counter[int] = Counter()
    with suppress(csv.Error):  # it is reported if this separator is chosen
        for row in islice(_rows(text[:200_000], separator), _SAMPLE):
            widths[len(row.cells)] += 1
    if separator == ",":  # unquoted thousands make the rows uneven
        return widths.total() - widths[1]
    return max((count for width, count in widths.items() if width > 1), default=0)


def _rows(text: str, separator: str) -> Iterator[Row]:
    delimiter = "\t" if separator == "  " else separator
    if separator.startswith(" "):
        text = re.sub(r"(?m)^[ \t]+|(?<![ \t])[ \t]+$", "", text)
        text = re.sub(r"[ \t]{2,}|\t" if separator == "  " else r"[ \t]+", delimiter, text)
    text = re.sub(r'(?m)^#[^"\n]*"[^"\n]*$', "", text)  # a stray quote in a comment must not open a cell
    reader = csv.reader(io.StringIO(text + '\n""'), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        if cells and cells[-1].endswith('\n"'):  # it swallowed the empty cell that was added at the end
            raise csv.Error("it ends inside quotes")
        if (row := make_row(line, cells)).filled:
            yield row
        line = reader.line_num + 1
