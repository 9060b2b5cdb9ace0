"""What a user probably meant by a name or a call that cannot be read."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from ibm.errors import suggestion
from ibm.model.parser import Syntax

_ELSEWHERE = {
    "ln": "Write log(x).",
    "log10": "Write log(x) / log(10).",
    "pow": "Write a^b.",
    "ifelse": "Write where(test, a, b).",
}
_ENDS_IN_DIGITS = re.compile(r"(?<![\w.])[0-9]+,$")


def for_name(name: str, known: Sequence[str]) -> str:
    plain = unicodedata.normalize("NFKC", name)
    for each in known:
        if unicodedata.normalize("NFKC", each) == plain:
            return f"It looks like '{each}', but is written with other characters. Retype it."
    for cut in range(1, min(len(name), 30)):
        if name[:cut] in known and name[cut:] in known:
            return f"To multiply, write {name[:cut]} * {name[cut:]}."
    return "Write exp(x) for e^x, or add e to [parameters]." if name == "e" else suggestion(name, known)


def for_function(name: str, known: Sequence[str]) -> str:
    return _ELSEWHERE.get(name) or suggestion(name, known)


def splits_a_number(call: Syntax, text: str) -> bool:
    """Whether a comma between the arguments is likely a decimal one, as in max(x, 0,5)."""
    spaced = re.search(r",\s", text[slice(*call.span)])
    return any(
        text[right.span[0]].isdigit()
        and _ENDS_IN_DIGITS.search(text, left.span[0], right.span[0])
        and (spaced or left.kind == right.kind == "number")
        for left, right in pairwise(call.arguments)
    )
