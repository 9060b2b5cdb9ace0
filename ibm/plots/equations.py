"""A model's equations, typeset."""

from matplotlib.figure import Figure

from ibm.plots.style import WIDTH, literal, new_figure, styled
from ibm.theory.printing.explanation import Explanation

_MOST = 24
_LONGEST = 1500  # characters of LaTeX that still fit on a line


@styled
def plot_equations(explanation: Explanation) -> Figure:
    shown = explanation.equations[:_MOST]
    lines = [
        f"${each['latex']}$" if len(each["latex"]) < _LONGEST else f"{each['text'][:120]} …" for each in shown
    ]
    lines += [f"and {len(explanation.equations) - _MOST} more"] * (len(explanation.equations) > _MOST)
    figure = new_figure(0.7 * len(lines) + 0.5)
    figure.suptitle(literal(f"{explanation.name or 'The model'}: mean-field equations"), x=0.02, ha="left")
    texts = [
        figure.text(
            0.02,
            (len(lines) - row - 0.5) / (len(lines) + 0.7),
            line,
            va="center",
            size=12,
            math_fontfamily="stix",
        )
        for row, line in enumerate(lines)
    ]
    figure.set_figwidth(max(WIDTH, *(1.05 * text.get_window_extent().width / figure.dpi for text in texts)))
    return figure
