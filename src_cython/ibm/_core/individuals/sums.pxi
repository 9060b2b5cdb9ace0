# The table of a sum, and the drawing of one member to stand in for all.
# The table has an entry for each pair of cells, at target cell * focal cells + focal cell.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from ibm._core.shared.intervals cimport Interval, between
from ibm._core.shared.streams cimport Stream, below


cdef inline int entry(Sum* sum, int focal, int target) noexcept nogil:
    return target * sum.focal.cells + focal


cdef inline Interval term_at(Sum* sum, int index) noexcept nogil:
    return between(sum.lows[index], sum.highs[index], sum.maybe_nan[index])


cdef inline void set_term(Sum* sum, int index, Interval term) noexcept nogil:
    sum.lows[index] = term.low
    sum.highs[index] = term.high
    sum.maybe_nan[index] = term.maybe_nan
    sum.any_nan |= term.maybe_nan


cdef inline double total_weight(Sum* sum, int focal) noexcept nogil:
    return sum.weights[entry(sum, focal, sum.target.cells - 1)]


cdef inline int locate_target(Sum* sum, int focal, double height) noexcept nogil:
    cdef int half, target = 0, length = sum.target.cells
    while length > 1:
        half = length >> 1
        target += half & -<int>(sum.weights[entry(sum, focal, target + half - 1)] <= height)
        length -= half
    return target


cdef inline double own_floor(Sum* sum, int focal, int64_t slot) noexcept nogil:
    """What the floor of an individual's sum would take its own term to be, if that were not known."""
    cdef double low = sum.lows[entry(sum, focal, focal)]
    return low if slot < sum.focal.cell[focal].low else min(low, 0.0)


cdef inline void count_own_term(Sum* sum, int focal, int64_t slot, Sample* sample) noexcept nogil:
    """The bounds hold the individual's own term already, so drawing it adds nothing."""
    if sample.cell == focal and sample.slot == slot:
        sample.slot = sum.target.cell[focal].high
        sample.base = sum.totals[focal].low
    sample.base += (own_floor(sum, focal, 0) - own_floor(sum, focal, slot)) / sum.size


cdef inline Sample sample_in(Sum* sum, int focal, int target, double height, Stream* stream) noexcept nogil:
    """Draws a slot in proportion to what it adds to the width of the sum's bounds.

    The cell is the one that `height` located. A slot from its `low` on may be empty, and then adds zero.
    """
    cdef Cell* cell = &sum.target.cell[target]
    cdef int index = entry(sum, focal, target)
    cdef double low = sum.lows[index], high = sum.highs[index]
    cdef double floors[2]
    cdef double widths[2]
    floors[0] = low
    floors[1] = min(low, 0.0)
    widths[0] = high - low
    widths[1] = max(high, 0.0) - floors[1]
    cdef int64_t unsure = sum.weights[index] - height <= (cell.high - cell.low) * widths[1]
    cdef Sample sample
    sample.cell = target
    sample.slot = unsure * cell.low + below(stream, cell.low + unsure * (cell.high - 2 * cell.low))
    sample.gain = total_weight(sum, focal) / (widths[unsure] * sum.size)
    sample.base = sum.totals[focal].low
    if 0 < sample.gain < INFINITY:
        sample.base -= sample.gain * floors[unsure]
    else:  # the bounds have no width, so the sum is known
        sample.slot = cell.high
    return sample
