# Adds and removes individuals, and notices when the state leaves what was bounded.

from libc.stdint cimport int64_t

from ibm._core.arena cimport resize
from ibm._core.engine cimport OUT_OF_MEMORY
from ibm._core.world cimport OTHER, Cell, Fork, Population, Tally, World


cdef void stretch_hull(World* world, Population* population, Cell* cell, const double* row) noexcept nogil
cdef bint fit_hull(Population* population, Cell* cell) noexcept nogil
cdef void recount(Tally* tally) noexcept nogil
cdef void update_tallies(World* world, Population* population, const double* row, double sign) noexcept nogil


cdef inline double tally_value(World* world, Tally* tally) noexcept nogil:
    cdef int64_t count = tally.body.seats[OTHER].count
    return (tally.total + tally.remainder) / (count if tally.mean else world.size) if count else 0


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


cdef inline void append(World* world, Population* population, Cell* cell, const double* row) noexcept nogil:
    """For a row that lies in the cell's hull, and not in the cell's own memory."""
    if population.columns:
        if cell.count == cell.room and not set_room(world, population, cell, cell.room + cell.room // 2 + 16):
            return
        copy_row(cell.rows + cell.count * population.columns, row, population.columns)
    cell.count += 1
    population.count += 1
    world.outside |= (cell.count > cell.high) | (population.count > population.high)
    if population.tallies:
        update_tallies(world, population, row, 1)


cdef inline void insert(World* world, Population* population, const double* row) noexcept nogil:
    cdef Fork* fork
    cdef int i, column, node = population.root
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
    world.outside |= (cell.count < cell.low) | (population.count < population.low)
    if population.tallies:
        for i in range(columns):
            row[i], last[i] = last[i], row[i]
        update_tallies(world, population, last, -1)
    else:
        copy_row(row, last, columns)
