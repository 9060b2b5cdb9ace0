"""Splits a formula into numbers, names and symbols."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ibm.model.place import Place, Span

_NUMBER = re.compile(r"([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"\*\*|<=|>=|[-+*/^<>(),.]")

# Characters pasted from a paper, each with one clear meaning. One for one, so that positions hold.
_TYPESET = str.maketrans("−–‐‑×·⋅∙∗÷∕\u200b\ufeff", "----*****//  ")
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">="}
_ADVICE = {
    "=!": "The comparisons are <, <=, > and >=. A formula has no '=' of its own.",
    "[]{}": "Use round brackets.",
    "⁰¹²³⁴⁵⁶⁷⁸⁹⁻": "Write a power with ^, as in x^2.",
    "√": "Write sqrt(x).",
    "%": "Write a share as a number, such as 0.05 for 5%.",
    "&": "Multiply tests to require both, as in (x > 0) * (x < 1).",
    "|": "Write abs(x) for |x|, and max(a, b) for 'a or b'.",
    ";": "Separate arguments with commas.",
    "#": "Put a comment after the closing quote.",
}


class Token(NamedTuple):
    kind: Literal["number", "name", "symbol", "end"]
    text: str
    span: Span


def tokenize(place: Place) -> Iterator[Token]:
    text, start = place.text.translate(_TYPESET), 0
    while start < len(text):
        char, end = text[start], start + 1
        if found := _NUMBER.match(text, start):
            end = found.end()
            yield Token("number", found[0], (start, end))
        elif char.isidentifier():
            while end < len(text) and f"_{text[end]}".isidentifier():
                end += 1
            yield Token("name", text[start:end], (start, end))
        elif (found := _SYMBOL.match(text, start)) or char in _SPELLINGS:
            end = found.end() if found else end
            yield Token("symbol", _SPELLINGS.get(text[start:end], text[start:end]), (start, end))
        elif not char.isspace():
            advice = next((fix for chars, fix in _ADVICE.items() if char in chars), "Remove it.")
            raise place.error(f"{char!r} has no meaning in a formula. {advice}", (start, end))
        start = end
    yield Token("end", "", (len(text), len(text) + 1))
