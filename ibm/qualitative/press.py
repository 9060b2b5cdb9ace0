"""How each species' equilibrium responds to a press: a lasting rise in the growth rate of one of them.

The responses are −A⁻¹ = adj(−A) / −Fₙ. At a stable equilibrium −Fₙ is positive, so their signs are those of
the adjugate, whose terms are the paths from the pressed species, each times the feedback of the rest.
"""

import numpy as np
import pandas as pd

from ibm.qualitative.graph import SignedGraph
from ibm.qualitative.sampling import SampleCounts
from ibm.qualitative.structure import SignStructure

UNDEFINED = "undefined"
_CONVINCING = 100  # stable samples, before their agreement on a sign is reported
_STEPS = 1_500_000  # enough for 13 species that are all linked, and for many more in a sparse web


def responses(
    graph: SignedGraph, structure: SignStructure, tally: SampleCounts, has_equilibrium: bool
) -> pd.DataFrame:
    counts, rows = _term_counts(graph), []
    for pressed, species in np.ndindex(graph.signs.shape):
        zero = structure.zero_responses[species, pressed]
        positive, negative = counts[pressed][species] if counts else (0, 0) if zero else (np.nan, np.nan)
        share = tally.rising[species, pressed] / tally.stable if tally.stable else np.nan
        if not has_equilibrium:
            sign = UNDEFINED
        elif zero:
            sign = "0"
        elif counts and not (positive and negative):
            sign = "+" if positive else "-"
        elif tally.stable >= _CONVINCING and share in (0, 1):
            sign = "(+)" if share else "(-)"
        else:
            sign = "?"
        rows.append(
            {
                "pressed": graph.names[pressed],
                "species": graph.names[species],
                "sign": sign,
                "positive_terms": positive,
                "negative_terms": negative,
                "weight": 1.0 if zero else abs(positive - negative) / (positive + negative),
                "positive_share": share,
            }
        )
    return pd.DataFrame(rows)


def _term_counts(graph: SignedGraph) -> list[list[tuple[float, float]]] | None:
    """[pressed][species]: the cofactor's positive and negative terms. None if counting takes too long."""
    size, steps, counts = graph.size, 0, []
    entries = [[(at, sign) for at, sign in enumerate(row) if sign] for row in (-graph.signs).tolist()]
    for pressed in range(size):
        # Expands the minor row by row. Partial terms that have used the same columns share their future.
        partial = {0: (1, 0)}
        for row in entries[:pressed] + entries[pressed + 1 :]:
            if (steps := steps + len(partial) * len(row)) > _STEPS:
                return None
            extended: dict[int, tuple[int, int]] = {}
            for used, terms in partial.items():
                for column, sign in row:
                    if not used >> column & 1:
                        flips = (sign < 0) ^ (used >> column).bit_count() & 1
                        positive, negative = extended.get(used | 1 << column, (0, 0))
                        extended[used | 1 << column] = (positive + terms[flips], negative + terms[1 - flips])
            partial = extended
        minors = [partial.get((1 << size) - 1 - (1 << species), (0, 0)) for species in range(size)]
        counts.append(
            [(both[(pressed + at) % 2], both[1 - (pressed + at) % 2]) for at, both in enumerate(minors)]
        )
    return [[(_exact(one), _exact(other)) for one, other in row] for row in counts]


def _exact(count: int) -> float:
    return count if count < 2**53 else float(count)
