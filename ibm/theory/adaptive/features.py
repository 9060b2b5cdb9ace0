"""Finds features of fitness that are narrower than a step through trait space, by interval bounds."""

import numpy as np

from ibm.numerics.arrays import Floats, Mask
from ibm.theory.adaptive.community import Community, Residents
from ibm.theory.adaptive.fitness import fitness, turnover
from ibm.theory.rates.enclosure import Bounds

PIECES = 32  # of a path
FINEST = 1e-4  # mutation steps: a narrower feature is a jump
_STANDS_OUT = 3  # times the median piece
_NEGLIGIBLE = 1e-9


@np.errstate(all="ignore")
def abrupt(community: Community, x: Floats, n: Floats) -> Mask:
    """[path, piece]: where rates or their slopes vary far more than along the rest of their path.

    `x` and `n` are [path, point, place]. Bounds are loose, but about equally so on neighbouring pieces.
    """
    shape = (len(x), x.shape[1] - 1)
    read_low, read_high = (
        community.reader(*(end(each[:, :-1], each[:, 1:]).reshape(-1, each.shape[2]) for each in (x, n)))
        for end in (np.minimum, np.maximum)
    )
    tape, found = community.programs.bounds, np.zeros(shape, bool)
    for values in tape.reading(lambda term: Bounds(read_low(term), read_high(term))):
        if isinstance(values, Bounds) and np.shape(widths := values.high - values.low)[1:2] == (found.size,):
            widths, sizes = (each.reshape(*shape, -1) for each in np.broadcast_arrays(widths, values.low))
            usual = np.sort(widths, axis=1)[:, shape[1] // 2, None]
            found |= (widths > _STANDS_OUT * usual + _NEGLIGIBLE * abs(sizes)).any(axis=2)
    return found


def barred(residents: Residents, ahead: Floats) -> str | None:
    """A lineage whose fitness falls by a jump on the short way to the traits `ahead`."""
    community, x, n = residents.community, residents.x[None], residents.n[None]
    rates = turnover(community, x, n)[0]
    for morph in (each for each in community.morphs if each.lineage.evolving):
        mutants = np.array([[ahead[morph.traits], (2 * residents.x - ahead)[morph.traits]]])
        forward, back = fitness(community, morph.lineage, x, n, mutants)[0]
        if forward < -100 * max(abs(back), 1e-14 * rates[morph.evolving.start]):
            return community.label(morph)
    return None
