"""Settles doubtful candidates.

Where a formula is linear in a sum, one member stands in for the whole: the estimate is unbiased and stays within the
sum's bounds, so the chance of firing is exact. Any other sum is enclosed ever more tightly, until the answer is plain.
"""

from ibm._core.bounds cimport anyone_in, load_bounds, or_absent, seat_for_sum
from ibm._core.cells cimport copy_row, is_point, tally_value
from ibm._core.intervals cimport Interval, anything, between, is_finite, point
from ibm._core.program cimport LANES, bound, broadcast, evaluate, evaluate_lanes
from ibm._core.streams cimport Stream, below, locate, uniform
from ibm._core.world cimport (
    COLUMN, DENSITY, DOUBT_COST, FOCAL, OTHER, SEATS, STEP_COST, SUM, TALLY, TIME, Cell, Input, Sum,
)


cdef enum Detail:  # of an enclosure, from the cheapest
    BY_COUNTS
    BY_CELLS


cdef struct Sample:  # the estimate of a sum is base + gain * term
    bint filled
    double base
    double gain


cdef inline double plain_input(World* world, Input* input, Member* members) noexcept nogil:
    if input.kind == COLUMN:
        return members[input.seat].row[input.which]
    elif input.kind == DENSITY:
        return world.populations[input.which].count / world.size
    elif input.kind == TALLY:
        return tally_value(world, &world.tallies[input.which])
    elif input.kind == TIME:
        return world.now
    return 0


cdef inline bint can_sample(World* world, Input* input, Member* inner) noexcept nogil:
    cdef Interval* total = &world.sums[input.which].totals[inner[FOCAL].cell]
    return input.linear and not total.maybe_nan


cdef inline Sample draw_member(World* world, Sum* sum, Member* inner) noexcept nogil:
    """Draws a slot in proportion to what it adds to the width of the sum's bounds, and seats its member."""
    cdef int cells = sum.target.cells, row = inner[FOCAL].cell * cells
    cdef double* weights = sum.weights + row
    cdef double width = weights[cells - 1], height = uniform(&world.stream) * width
    cdef Sample sample = Sample(False, sum.totals[inner[FOCAL].cell].low, 0)
    if width == 0:
        return sample
    cdef int index = locate(weights, cells, height)
    cdef Cell* cell = &sum.target.cell[index]
    cdef Interval term = sum.terms[row + index], loose = or_absent(term)
    cdef int64_t slot
    if weights[index] - height <= (cell.high - cell.low) * (loose.high - loose.low):
        slot = cell.low + below(&world.stream, cell.high - cell.low)
        term = loose
    else:
        slot = below(&world.stream, cell.low)
    if term.high > term.low:
        sample.gain = width / (term.high - term.low) / world.size
        sample.base -= sample.gain * term.low
        sample.filled = slot < cell.count and is_finite(point(sample.gain))
        inner[OTHER] = member_at(sum.target, index, slot)
    return sample


cdef double estimate(World* world, Formula* formula, Member* members, bint sampling) noexcept nogil:
    cdef Member inner[SEATS]
    cdef Input* input
    cdef Sum* sum
    cdef Sample sample
    cdef double value
    cdef int i
    for i in range(formula.program.inputs):
        input = &formula.inputs[i]
        if input.kind != SUM:
            value = plain_input(world, input, members)
        else:
            sum = &world.sums[input.which]
            seat_for_sum(input, members, inner)
            if sampling and can_sample(world, input, inner):
                sample = draw_member(world, sum, inner)
                value = sample.base
                if sample.filled:
                    value += sample.gain * estimate(world, &sum.body, inner, True)
            else:
                value = full_sum(world, sum, inner)
        formula.program.values[i] = value
    return evaluate(&formula.program)


cdef double true_value(World* world, Formula* formula, Member* members) noexcept nogil:
    return estimate(world, formula, members, False)


cdef double full_sum(World* world, Sum* sum, Member* inner) noexcept nogil:
    cdef Population* target = sum.target
    cdef Cell* cell
    cdef double total = 0
    cdef int64_t slot
    cdef int i
    world.ledger.full_sums += 1
    if not sum.body.has_sums:
        for i in range(sum.body.program.inputs):
            if sum.body.inputs[i].seat != OTHER:
                broadcast(
                    &sum.body.program, i, plain_input(world, &sum.body.inputs[i], inner), min(target.count, LANES)
                )
        return sum_in_lanes(world, sum) / world.size
    for i in range(target.cells):
        cell = &target.cell[i]
        for slot in range(cell.count):
            if world.ledger.stop:
                return 0
            inner[OTHER] = member_at(target, i, slot)
            world.work += DOUBT_COST
            if is_point(target, cell):
                total += cell.count * true_value(world, &sum.body, inner)
                break
            total += true_value(world, &sum.body, inner)
    return total / world.size


cdef double sum_in_lanes(World* world, Sum* sum) noexcept nogil:
    """Packs the members of all cells into the lanes. A cell of clones takes one lane, with their number as weight."""
    cdef Population* target = sum.target
    cdef Formula* body = &sum.body
    cdef double weights[LANES]
    cdef double total = 0, weight
    cdef double* lanes
    cdef double* rows
    cdef int64_t slot, distinct
    cdef int i, j, lane, taken, filled = 0, columns = target.columns
    for i in range(target.cells):
        distinct = target.cell[i].count
        weight = 1
        if distinct and is_point(target, &target.cell[i]):
            weight = distinct
            distinct = 1
        world.work += distinct * (1 + body.program.length / 2.0)
        slot = 0
        while slot < distinct:
            taken = min(distinct - slot, LANES - filled)
            for j in range(body.program.inputs):
                if body.inputs[j].seat == OTHER:
                    lanes = body.program.lanes + j * LANES + filled
                    rows = target.cell[i].rows + slot * columns + body.inputs[j].which
                    for lane in range(taken):
                        lanes[lane] = rows[lane * columns]
            for lane in range(taken):
                weights[filled + lane] = weight
            slot += taken
            filled += taken
            if filled == LANES:
                total += weighted_sum(evaluate_lanes(&body.program, filled), weights, filled)
                filled = 0
    return total + weighted_sum(evaluate_lanes(&body.program, filled), weights, filled)


cdef inline double weighted_sum(const double* values, const double* weights, int count) noexcept nogil:
    cdef double parts[4]  # so that the additions need not wait for each other
    cdef int i, j
    parts[0] = parts[1] = parts[2] = parts[3] = 0
    for i in range(count // 4):
        for j in range(4):
            parts[j] += values[4 * i + j] * weights[4 * i + j]
    for i in range(count - count % 4, count):
        parts[0] += values[i] * weights[i]
    return (parts[0] + parts[1]) + (parts[2] + parts[3])


cdef Interval enclose_sum(World* world, Sum* sum, Member* inner, Detail detail) noexcept nogil:
    cdef int i, cells = sum.target.cells, focal = inner[FOCAL].cell
    cdef Interval term, total = point(0)
    cdef double count
    world.work += cells * (2 if detail == BY_COUNTS else STEP_COST * (sum.body.program.length + 1))
    for i in range(cells):
        count = sum.target.cell[i].count
        if count:
            term = sum.terms[focal * cells + i]
            if detail == BY_CELLS:
                inner[OTHER] = anyone_in(i)
                load_bounds(world, &sum.body, inner)
                term = bound(&sum.body.program)
            total.low += count * term.low
            total.high += count * term.high
            total.maybe_nan |= term.maybe_nan
    if not is_finite(total):
        return anything(True)
    return between(total.low / world.size, total.high / world.size, total.maybe_nan)


cdef Interval enclose(World* world, Formula* formula, Member* members, Detail detail) noexcept nogil:
    """Bounds on what `estimate` would give. It makes the same random draws."""
    cdef Member inner[SEATS]
    cdef Input* input
    cdef Sum* sum
    cdef Sample sample
    cdef Interval value
    cdef int i
    for i in range(formula.program.inputs):
        input = &formula.inputs[i]
        if input.kind != SUM:
            value = point(plain_input(world, input, members))
        else:
            sum = &world.sums[input.which]
            seat_for_sum(input, members, inner)
            if can_sample(world, input, inner):
                sample = draw_member(world, sum, inner)
                value = point(sample.base)
                if sample.filled:
                    value = enclose(world, &sum.body, inner, detail)
                    value.low = sample.base + sample.gain * value.low
                    value.high = sample.base + sample.gain * value.high
            else:
                value = enclose_sum(world, sum, inner, detail)
        formula.program.ranges[i] = value
    return bound(&formula.program)


cdef bint exceeds(World* world, Formula* formula, Member* members, double threshold) noexcept nogil:
    cdef Stream before
    cdef Interval value
    cdef int detail
    if not formula.linear:
        before = world.stream
        for detail in range(BY_COUNTS, BY_CELLS + 1):
            value = enclose(world, formula, members, <Detail>detail)
            if not value.maybe_nan and not value.low <= threshold < value.high:
                return threshold < value.low
            world.stream = before  # every step must look at the same members
    return threshold < estimate(world, formula, members, True)


cdef void fail(World* world, Status status, Formula* formula, Member* members, double value) noexcept nogil:
    world.status = status
    world.outside = True
    world.ledger.fault.formula = formula.index
    world.ledger.fault.value = value
    world.ledger.fault.time = world.now
    if members != NULL:
        copy_row(world.ledger.fault.actor, members[FOCAL].row, formula.seats[FOCAL].columns)
        if formula.seats[OTHER] != NULL:
            copy_row(world.ledger.fault.partner, members[OTHER].row, formula.seats[OTHER].columns)
