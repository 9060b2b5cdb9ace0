"""Words advice in the terms that its reader has: flags, a model file's keys, or neither."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

_LISTED = 10


@dataclass(frozen=True)
class Spelling:
    prefix: str | None  # of a flag; "" for a key, and None where a reader can be given no options

    def option(self, name: str, *values: str) -> str:
        """The option with each of its values, as alternatives."""
        if self.prefix:
            return " or ".join(f"{self.prefix}{name} {_for_shell(value)}" for value in values)
        return f"{name} = {' or '.join(map(_for_toml, values))}"

    def advise(self, name: str, *values: str, otherwise: str) -> str:
        return otherwise if self.prefix is None else f"Give {self.option(name, *values)}."

    def where(self, wanted: Mapping[str, str]) -> str:
        if self.prefix:
            return " ".join(self.option("where", f"{name}={value}") for name, value in wanted.items())
        pairs = (f"{_for_toml(name)} = {_for_toml(value)}" for name, value in wanted.items())
        return f"where = {{ {', '.join(pairs)} }}"


FLAGS, KEYS, NO_OPTIONS = Spelling("--"), Spelling(""), Spelling(None)


def listed(texts: Iterable[str]) -> str:
    every = list(texts)
    more = f" and {len(every) - _LISTED:,} more" if len(every) > _LISTED else ""
    return ", ".join(every[:_LISTED]) + more


def _for_toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _for_shell(text: str) -> str:
    if re.fullmatch(r"[\w.,=/:+-]+", text):
        return text
    # Windows knows only double quotes.
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'
