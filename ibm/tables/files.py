"""Opens a file, and tells a workbook from text by its content."""

import codecs
import os
import re
from pathlib import Path
from typing import NamedTuple

from ibm.errors import ModelError, suggestion
from ibm.tables.advice import FLAGS, Spelling
from ibm.tables.cells import Row
from ibm.tables.delimited import split_text

FILE_BYTES = 50_000_000
_SAVE_AS = "Save it as CSV or xlsx."
# UTF-32 comes first, because its mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}


class Sheet(NamedTuple):
    label: str  # for messages
    rows: list[Row]  # without the blank ones
    separator: str = ""  # of a text file


def read_rows(
    path: str | os.PathLike[str], sheet: str | None, encoding: str | None, spelling: Spelling = FLAGS
) -> Sheet:
    """Every row that holds anything, titles and notes included."""
    label = os.fspath(path)
    content = _content(label)
    if content.startswith(b"PK\x03\x04"):
        from ibm.tables.workbooks import read_workbook

        found = Sheet(*read_workbook(content, label, sheet, spelling))
    elif sheet is not None:
        raise ModelError(f"{label}: this is not a workbook, so it has no sheet '{sheet}'. Leave sheet out.")
    else:
        found = Sheet(label, *split_text(_decode(content, label, encoding, spelling), label))
    if not found.rows:
        raise ModelError(f"{found.label}: this is empty. Give a file that holds the table.")
    return found


def _content(label: str) -> bytes:
    path = Path(label)
    try:
        with path.open("rb") as file:
            content = file.read(FILE_BYTES + 1)
    except FileNotFoundError:
        nearby = [str(each) for kind in ("csv", "tsv", "xlsx") for each in path.parent.glob(f"*.{kind}")]
        advice = suggestion(label, nearby) if nearby else "Check the path."
        raise ModelError(f"{label}: there is no such file. {advice}") from None
    except (OSError, ValueError) as failure:
        reason = getattr(failure, "strerror", None) or failure
        raise ModelError(f"{label:.200}: this cannot be read ({reason}). Give a CSV or xlsx file.") from None
    if len(content) > FILE_BYTES:
        raise ModelError(f"{label}: the file is larger than the limit of {FILE_BYTES:,} bytes.")
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ModelError(f"{label}: this file is {kind}. {_SAVE_AS}")
    return content


def _decode(content: bytes, label: str, encoding: str | None, spelling: Spelling) -> str:
    encoding = encoding or _likely_encoding(content)
    try:
        text = content.decode(encoding).rstrip("\0")
    except (LookupError, TypeError, ValueError):
        named = f", or name its encoding, as in {spelling.option('encoding', 'cp1252')}"
        fix = f"Save it as UTF-8{named * (spelling.prefix is not None)}."
        raise ModelError(f"{label}: this cannot be read as '{encoding}' text. {fix}") from None
    if "\0" in text or re.match(r"\s*<(\?xml|html|!doctype|table)", text, re.IGNORECASE):
        raise ModelError(f"{label}: this is not a table in plain text. {_SAVE_AS}")
    return text


def _likely_encoding(content: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if content.startswith(mark)), None):
        return marked
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _decodes(content, "utf-8"):
        return "utf-8"
    # A table has too few words for a statistical guess, and scattered accents are nearly always Western.
    if _decodes(content, "cp1252") and not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(content).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
