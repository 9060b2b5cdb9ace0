# The formulas of morphs. Whatever reads only traits is a number by now, so all that is left to supply is sums.
# A value and its bounds add the same terms in the same order, so rounding keeps the one within the other.

from libc.stdint cimport int64_t, uint64_t

from ibm._core.program cimport bound, evaluate
from ibm._core.shared.intervals cimport Interval, anything, between, is_finite, over, plus, point, times


cdef struct Total:  # a sum or a mean over the morphs of one species, as given morphs see it
    Count* counts
    int length
    bint mean
    double origin  # a mean's terms are measured from it, so that clones equal their mean
    double* weights  # [morph]: the terms, if they read only traits
    Formula* terms  # otherwise
    uint64_t valued  # the look at which `value` was found
    uint64_t bounded
    double value
    Interval range


cdef struct Input:
    Total* total  # or NULL
    double value


cdef inline void forget_totals(NetworkEngine engine) noexcept nogil:
    """It must come between any change of counts or boxes and the next use of a formula."""
    engine.look += 1


cdef double value_for_morphs(NetworkEngine engine, Formula* formula) noexcept nogil:
    cdef Input* input
    cdef int i
    for i in range(formula.program.inputs):
        input = &formula.inputs[i]
        formula.program.values[i] = input.value if input.total == NULL else total_value(engine, input.total)
    return evaluate(&formula.program)


cdef inline double total_value(NetworkEngine engine, Total* total) noexcept nogil:
    cdef double value = 0
    cdef int64_t members = 0
    cdef int i
    if total.valued == engine.look:
        return total.value
    if total.terms == NULL:
        for i in range(total.length):
            value += total.weights[i] * count_of(&total.counts[i])
    else:
        for i in range(total.length):
            value += value_for_morphs(engine, &total.terms[i]) * count_of(&total.counts[i])
    for i in range(total.length if total.mean else 0):
        members += count_of(&total.counts[i])
    total.valued = engine.look
    total.value = total.origin + value / members if members else value / engine.size
    return total.value


cdef Interval range_for_morphs(NetworkEngine engine, Formula* formula) noexcept nogil:
    cdef Input* input
    cdef int i
    for i in range(formula.program.inputs):
        input = &formula.inputs[i]
        formula.program.ranges[i] = point(input.value) if input.total == NULL else total_range(engine, input.total)
    return bound(&formula.program) if formula.program.length else formula.program.ranges[formula.program.output]


cdef inline Interval box_of(Count* count) noexcept nogil:
    return between(count.low, count.low + <int64_t>count.width, False)


cdef inline Interval total_range(NetworkEngine engine, Total* total) noexcept nogil:
    cdef Interval box, found = point(0), members = point(0)
    cdef double fewest, most
    cdef int i
    if total.bounded == engine.look:
        return total.range
    if total.terms == NULL:
        for i in range(total.length):
            box = box_of(&total.counts[i])
            fewest, most = total.weights[i] * box.low, total.weights[i] * box.high
            found.low += min(fewest, most)
            found.high += max(fewest, most)
    else:
        for i in range(total.length):
            found = plus(found, times(range_for_morphs(engine, &total.terms[i]), box_of(&total.counts[i])))
    if not is_finite(found) and found.low != found.high:
        found = anything(True)
    elif total.mean and total.length:
        for i in range(total.length):
            members = plus(members, box_of(&total.counts[i]))
        found = plus(point(total.origin), over(found, members))
    else:
        found = between(found.low / engine.size, found.high / engine.size, found.maybe_nan)
    total.bounded = engine.look
    total.range = found
    return found
