"""The parts of a verdict as HTML. Notebooks show them too, so they lean on no style sheet."""

from collections.abc import Sequence
from html import escape

_SHADES = {"agrees": "#0072B2", "differs": "#C04F00", "undecided": "#6B6B6B"}


def headline(verdict: str, subject: str) -> str:
    badge = f"background: {_SHADES[verdict]}; color: white; padding: .15em .6em; border-radius: .3em"
    return f'<p><strong style="{badge}">{verdict}</strong> {escape(subject)}</p>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(sentences: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in sentences)}</ul>"


def table(rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(c)}</{tag}>' for c in cells) + "</tr>"
        )

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"
