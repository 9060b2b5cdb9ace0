"""Where in a model something stands, so that an error can point at it."""

from __future__ import annotations

from dataclasses import dataclass, field

from ibm.errors import ModelError

Span = tuple[int, int]
_CONTEXT = 50  # characters of a long formula shown either side of the fault


@dataclass(frozen=True)
class Place:
    source: str = field(compare=False)  # a model is the same, whichever file it came from
    key: str = ""
    text: str = ""  # the formula written there, if any

    def at(self, key: str | int) -> Place:
        if isinstance(key, int):
            return Place(self.source, f"{self.key}[{key}]")
        return Place(self.source, f"{self.key}.{key}" if self.key else key)

    def __str__(self) -> str:
        return ", ".join(part for part in (self.source, self.key) if part)

    def error(self, message: str, span: Span | None = None) -> ModelError:
        return ModelError(self.describe(message, span))

    def describe(self, message: str, span: Span | None = None) -> str:
        lines = [_printable(f"{self}: {message}" if str(self) else message)]
        if self.text.strip():
            start, end = span or (0, len(self.text))
            end = min(end, start + 4 * _CONTEXT)
            first, last = max(0, start - _CONTEXT), end + _CONTEXT
            before, after = "… " if first else "", " …" if last < len(self.text) else ""
            shown = _printable(self.text[first:last]).replace("\n", " ")
            lines.append(f"    {before}{shown}{after}")
            if span:
                lines.append(" " * (4 + len(before) + start - first) + "^" * max(1, end - start))
        return "\n".join(lines)


def _printable(text: str) -> str:
    """Keeps a file's control characters off the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)
