# The value of a sum for one individual in the present state, for a rate that is not linear in it:
# enclosed, at ever more cost and ever more tightly, or taken over every member.

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int64_t

from ibm._core.engine cimport MAX_COLUMNS
from ibm._core.program cimport LANES, bound, broadcast, evaluate, evaluate_lanes
from ibm._core.shared.intervals cimport Interval, anything, between, is_finite, magnitude, point

cdef int FEW_MEMBERS = 20  # a cell's bounds cost about as much as this many true terms
cdef int64_t TURNOVERS = 16  # after which a cell's column totals are added up afresh


cdef inline void add_members(Interval* total, int64_t count, Interval term) noexcept nogil:
    total.low += count * term.low
    total.high += count * term.high
    total.maybe_nan |= term.maybe_nan


cdef inline Interval as_density(World* world, Interval total) noexcept nogil:
    if not is_finite(total):
        return anything(True)
    return between(total.low / world.size, total.high / world.size, total.maybe_nan)


cdef Interval enclose_by_counts(World* world, Sum* sum, Member* inner) noexcept nogil:
    cdef Interval total = point(0)
    cdef int i
    world.work += 2 * sum.target.cells
    for i in range(sum.target.cells):
        if sum.target.cell[i].count:
            add_members(&total, sum.target.cell[i].count, term_at(sum, entry(sum, inner[FOCAL].cell, i)))
    return as_density(world, total)


cdef void find_centre(Population* population, Cell* cell, double* centre) noexcept nogil:
    cdef int64_t slot
    cdef int i, column
    cdef bint afresh = cell.updates > TURNOVERS * cell.count
    for i in range(population.axes):
        column = population.axis[i]
        if afresh:
            cell.totals[column] = cell.updates = 0
            for slot in range(cell.count):
                cell.totals[column] += cell.rows[slot * population.columns + column]
        centre[column] = min(max(cell.totals[column] / cell.count, cell.hull[column].low), cell.hull[column].high)


cdef Interval mean_term_by_slopes(World* world, Sum* sum, Member* inner) noexcept nogil:
    """The term at the members' centre. Their offsets cancel, so only the variation of the slope is left as error."""
    cdef Cell* cell = &sum.target.cell[inner[OTHER].cell]
    cdef double centre[MAX_COLUMNS]
    cdef double value, drift, error = 0
    cdef Interval slope, hull
    cdef int i
    for i in range(sum.slope_count):
        load_bounds(world, &sum.slopes[i], inner)
        slope = bound(&sum.slopes[i].program)
        world.work += STEP_COST * sum.slopes[i].program.length
        if slope.maybe_nan:
            return anything(True)
        hull = cell.hull[sum.slope_columns[i]]
        drift = 2 * TURNOVERS * TURNOVERS * cell.count * DBL_EPSILON * magnitude(hull).high  # of the centre
        error += (slope.high - slope.low) * (hull.high - hull.low) / 4 + magnitude(slope).high * drift
    find_centre(sum.target, cell, centre)
    inner[OTHER].row = centre
    for i in range(sum.body.program.inputs):
        sum.body.program.values[i] = plain_input(world, &sum.body.inputs[i], inner)
    inner[OTHER].row = NULL
    value = evaluate(&sum.body.program)
    error += 1e-12 * abs(value)
    return between(value - error, value + error, False)


cdef Interval enclose_by_cells(World* world, Sum* sum, Member* inner) noexcept nogil:
    cdef Population* target = sum.target
    cdef Interval term, total = point(0)
    cdef int i
    if not sum.body.has_sums and target.count < FEW_MEMBERS * target.cells:
        return point(sum_in_lanes(world, sum, inner))
    for i in range(target.cells):
        if not target.cell[i].count:
            continue
        inner[OTHER] = anyone_in(i)
        world.work += STEP_COST * (sum.body.program.length + 1)
        term = anything(True)
        if sum.slope_count and not is_point(target, &target.cell[i]):
            if not sum.maybe_nan[entry(sum, inner[FOCAL].cell, i)]:
                term = mean_term_by_slopes(world, sum, inner)
        if not is_finite(term):
            load_bounds(world, &sum.body, inner)
            term = bound(&sum.body.program)
        add_members(&total, target.cell[i].count, term)
    return as_density(world, total)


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


cdef double sum_in_lanes(World* world, Sum* sum, Member* inner) noexcept nogil:
    """For a sum with no sums inside it.

    Packs the members of all cells into the lanes. A cell of clones takes one lane, with their number as weight.
    """
    cdef Population* target = sum.target
    cdef Formula* body = &sum.body
    cdef double weights[LANES]
    cdef double total = 0, weight
    cdef double* lanes
    cdef double* rows
    cdef int64_t slot, distinct
    cdef int i, j, lane, taken, filled = 0, columns = target.columns
    world.monitor.full_sums += 1
    for j in range(body.program.inputs):
        if body.inputs[j].role != OTHER:
            broadcast(&body.program, j, plain_input(world, &body.inputs[j], inner), min(target.count, LANES))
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
                if body.inputs[j].role == OTHER:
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
    return (total + weighted_sum(evaluate_lanes(&body.program, filled), weights, filled)) / world.size
