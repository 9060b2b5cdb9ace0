# Adds and removes individuals, and notices when the state leaves what was bounded.

from libc.math cimport INFINITY, fabs, fma
from libc.stdint cimport int64_t

from ibm._core.arena cimport resize
from ibm._core.engine cimport OUT_OF_MEMORY
from ibm._core.world cimport (
    COLUMN, DENSITY, OTHER, STAMPS, TALLY, TIME, Cell, Fork, Input, Member, Population, Shortcut, Tally, World,
)


cdef void stretch_hull(World* world, Population* population, Cell* cell, const double* row) noexcept nogil
cdef bint fit_hull(Population* population, Cell* cell) noexcept nogil
cdef void recount(Tally* tally) noexcept nogil
cdef void update_totals(World* world, Population* population, Cell* cell, const double* row, int sign) noexcept nogil


cdef inline double tally_value(World* world, Tally* tally) noexcept nogil:
    cdef int64_t count = tally.body.seats[OTHER].count
    cdef double mean = tally.total / count
    if not count:
        return 0
    if not tally.mean or not fabs(mean) < INFINITY:
        return (tally.total + tally.remainder) / world.size
    return mean + (fma(-mean, count, tally.total) + tally.remainder) / count  # so that clones equal their mean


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


cdef inline bint is_point(Population* population, Cell* cell) noexcept nogil:
    """Whether its members are all alike, as far as bounds go."""
    cdef int i
    for i in range(population.axes):
        if cell.hull[population.axis[i]].low != cell.hull[population.axis[i]].high:
            return False
    return True


cdef inline void copy_row(double* to, const double* row, int columns) noexcept nogil:
    cdef int i
    if columns == 1:  # the usual case, which must not become a call of memcpy
        to[0] = row[0]
    else:
        for i in range(columns):
            to[i] = row[i]


cdef inline bint set_room(World* world, Population* population, Cell* cell, int64_t room) noexcept nogil:
    if not resize(&cell.rows, room * population.columns, sizeof(double)):
        world.status = OUT_OF_MEMORY
        world.outside = True
        return False
    cell.room = room
    return True


cdef inline void touch(World* world, Cell* cell, int64_t slot) noexcept nogil:
    world.stamps[(cell.first_stamp + slot) & (STAMPS - 1)] = world.stamp


cdef inline bint is_touched(World* world, Cell* cell, int64_t slot) noexcept nogil:
    """True for every slot written since the batch was drawn, and for a few others."""
    return world.stamps[(cell.first_stamp + slot) & (STAMPS - 1)] == world.stamp


cdef inline int bin_of(Shortcut* shortcut, int axis, double value) noexcept nogil:
    cdef double place = (value - shortcut.origin[axis]) * shortcut.scale[axis], last = shortcut.bins[axis] - 1
    place = place if place > 0 else 0
    return <int>(place if place < last else last)


cdef inline void append(World* world, Population* population, Cell* cell, const double* row) noexcept nogil:
    """For a row that lies in the cell's hull, and not in the cell's own memory."""
    if population.columns:
        if cell.count == cell.room and not set_room(world, population, cell, cell.room + cell.room // 2 + 16):
            return
        copy_row(cell.rows + cell.count * population.columns, row, population.columns)
        touch(world, cell, cell.count)
    cell.count += 1
    population.count += 1
    world.outside |= (cell.count > cell.high) | (population.count > population.high)
    if population.tallies or population.has_totals:
        update_totals(world, population, cell, row, 1)


cdef inline void insert(World* world, Population* population, const double* row) noexcept nogil:
    cdef Fork* fork
    cdef Shortcut* shortcut = &population.shortcut
    cdef int i, column, node = bin_of(shortcut, 0, row[shortcut.column[0]])
    if shortcut.bins[1] > 1:
        node += shortcut.bins[0] * bin_of(shortcut, 1, row[shortcut.column[1]])
    node = shortcut.nodes[node]
    while node >= 0:
        fork = &population.forks[node]
        node = fork.below_above[row[fork.column] >= fork.cut]
    cdef Cell* cell = &population.cell[~node]
    for i in range(population.axes):
        column = population.axis[i]
        if not cell.hull[column].low <= row[column] <= cell.hull[column].high:
            stretch_hull(world, population, cell, row)
            break
    append(world, population, cell, row)


cdef inline void remove(World* world, Population* population, Cell* cell, int64_t slot) noexcept nogil:
    cdef int i, columns = population.columns
    cdef double* row = cell.rows + slot * columns
    cdef double* last = cell.rows + (cell.count - 1) * columns
    cell.count -= 1
    population.count -= 1
    touch(world, cell, slot)
    touch(world, cell, cell.count)
    world.outside |= (cell.count < cell.low) | (population.count < population.low)
    if population.tallies or population.has_totals:
        for i in range(columns):
            row[i], last[i] = last[i], row[i]
        update_totals(world, population, cell, last, -1)
    else:
        copy_row(row, last, columns)
