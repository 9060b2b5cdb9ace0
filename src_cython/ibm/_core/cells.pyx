"""Keeps hulls and tallies true as individuals come and go."""

from libc.math cimport INFINITY, fabs

from ibm._core.heredity cimport TraitRule
from ibm._core.intervals cimport Interval, between
from ibm._core.program cimport evaluate

cdef int64_t OUTDATED = 2**62  # as a cell's number of updates


cdef inline double padded(double value, double width, double border, double limit) noexcept nogil:
    """A new upper end for a hull, with room for more newcomers: up to the region's border if that is near."""
    cdef double end = border if border - value <= width else value + width / 4
    return max(value, min(end, limit))


cdef void stretch_hull(World* world, Population* population, Cell* cell, const double* row) noexcept nogil:
    cdef Interval* hull
    cdef TraitRule* rule
    cdef double value
    cdef int i, column
    for i in range(population.axes):
        column = population.axis[i]
        hull = &cell.hull[column]
        value = row[column]
        if cell.count == 0:
            hull[0] = between(value, value, False)
        if column == population.founding.born and value == world.now:
            hull.high = INFINITY  # all later newborns too
        if hull.low <= value <= hull.high:
            continue
        if world.tight or column == population.founding.born:
            hull[0] = between(min(hull.low, value), max(hull.high, value), False)
            continue
        rule = &population.founding.rules[column]
        if value > hull.high:
            hull.high = padded(value, value - hull.low, cell.region[column].high, rule.high)
        else:
            hull.low = -padded(-value, hull.high - value, -cell.region[column].low, -rule.low)
        world.padded = True
    cell.updates = OUTDATED
    cell.stale = population.any_stale = world.outside = True


cdef bint fit_hull(Population* population, Cell* cell) noexcept nogil:
    """Shrinks the hull to the members, and returns whether it changed."""
    cdef double low, high, value
    cdef bint changed = False
    cdef int64_t slot
    cdef int i, column
    for i in range(population.axes):
        column = population.axis[i]
        low = high = cell.rows[column] if cell.count else 0
        for slot in range(cell.count):
            value = cell.rows[slot * population.columns + column]
            low = min(low, value)
            high = max(high, value)
        changed |= low != cell.hull[column].low or high != cell.hull[column].high
        cell.hull[column] = between(low, high, False)
    cell.updates = OUTDATED
    if changed:
        cell.stale = population.any_stale = True
    return changed


cdef inline void add_term(Tally* tally, const double* row, double sign) noexcept nogil:
    cdef int i
    for i in range(tally.body.program.inputs):
        tally.body.program.values[i] = row[tally.body.inputs[i].which]
    cdef double term = sign * evaluate(&tally.body.program)
    cdef double total = tally.total + term, kept = total - tally.total
    if fabs(total) < INFINITY:
        tally.remainder += (tally.total - (total - kept)) + (term - kept)  # what rounding lost, exactly
    tally.total = total
    tally.squares += sign * term * term
    tally.peak = max(tally.peak, fabs(term))


cdef void recount(Tally* tally) noexcept nogil:
    cdef Population* population = tally.body.seats[OTHER]
    cdef int64_t slot
    cdef int i
    tally.total = tally.remainder = tally.squares = tally.peak = 0
    for i in range(population.cells):
        for slot in range(population.cell[i].count):
            add_term(tally, population.cell[i].rows + slot * population.columns, 1)


cdef void update_totals(World* world, Population* population, Cell* cell, const double* row, int sign) noexcept nogil:
    cdef Tally* tally
    cdef int i
    for i in range(population.axes):
        cell.totals[population.axis[i]] += sign * row[population.axis[i]]
    cell.updates += 1
    for i in range(population.tallies):
        tally = population.tally[i]
        add_term(tally, row, sign)
        # Once a huge or infinite term has left, what remains is mostly rounding.
        if sign < 0 and not fabs(tally.total + tally.remainder) >= 1e-9 * tally.peak:
            recount(tally)
        world.outside |= not tally.box.low <= tally_value(world, tally) <= tally.box.high
