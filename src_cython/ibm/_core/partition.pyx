"""Grows each species' tree of cells afresh, by halving the cells whose loose bounds waste the most."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ibm._core.bounds cimport anyone_in, bound_rates, load_bounds, set_boxes
from ibm._core.cells cimport bin_of, copy_row, fit_hull, is_point, recount, set_room
from ibm._core.engine cimport RUNNING, STOPPED
from ibm._core.intervals cimport Interval, anything, is_finite, is_rate, point
from ibm._core.program cimport bound
from ibm._core.sums cimport entry, term_at
from ibm._core.world cimport (
    COLUMN, DOUBT_COST, FOCAL, MAX_BINS, MAX_CELLS, OTHER, SEATS, SUM, Cell, Fork, Formula, Input, Member, Population, Process,
    Schedule, Shortcut, Sum,
)

cdef int MAX_ROUNDS = 60
cdef int64_t SPARE_ROOM = 256  # rows that a cell may keep unused, which saves small populations from malloc


cdef int64_t individuals_in_cells(World* world) noexcept nogil:
    cdef int64_t total = 0
    cdef int i
    for i in range(world.species):
        if world.populations[i].axes:
            total += world.populations[i].count
    return total


cdef bint partition_is_due(World* world) noexcept nogil:
    """Like any worn part, cells are best replaced when their running cost overtakes their lifetime average."""
    cdef Schedule* last = &world.schedule
    cdef double spent = world.work - last.stretch_work
    if spent < last.cost:
        return False
    cdef double recent = spent / (world.events - last.stretch_events + 1e-9)
    cdef double average = (last.cost + world.work - last.work) / (world.events - last.events + 1.0)
    cdef int64_t individuals = individuals_in_cells(world)
    last.stretch_work = world.work
    last.stretch_events = world.events
    last.stretches += 1
    return individuals and (
        recent > 1.2 * average
        or last.stretches > 30
        or not last.individuals // 2 <= individuals <= 2 * last.individuals
    )


cdef void trim(World* world, Population* population, Cell* cell) noexcept nogil:
    if cell.room > cell.count + cell.count // 2 + SPARE_ROOM:
        set_room(world, population, cell, cell.count + cell.count // 8)


cdef void merge(World* world, Population* population) noexcept nogil:
    cdef Cell* whole = &population.cell[0]
    cdef Cell* cell
    cdef int i, columns = population.columns
    if population.axes and whole.room < population.count:
        if not set_room(world, population, whole, population.count):
            return
    for i in range(1, population.cells):
        cell = &population.cell[i]
        memcpy(whole.rows + whole.count * columns, cell.rows, cell.count * columns * sizeof(double))
        whole.count += cell.count
        cell.count = 0
        trim(world, population, cell)
    population.cells = 1
    population.root = ~0
    whole.branch = &population.root
    for i in range(columns):
        whole.region[i] = anything(False)
    fit_hull(population, whole)
    whole.stale = population.any_stale = True
    world.work += population.count * population.axes * 2


cdef int widest_axis(Population* population, Cell* cell) noexcept nogil:
    """Relative to the whole species, so that the traits' units do not matter."""
    cdef double share, widest = -1
    cdef int i, column, chosen = 0
    for i in range(population.axes):
        column = population.axis[i]
        share = cell.hull[column].high - cell.hull[column].low
        if share > 0:
            share /= population.span[column].high - population.span[column].low
            if not share <= widest:
                widest = share
                chosen = column
    return chosen


cdef void split(World* world, Population* population, int index) noexcept nogil:
    cdef Cell* cell = &population.cell[index]
    cdef Cell* upper = &population.cell[population.cells]
    cdef int columns = population.columns, column = widest_axis(population, cell)
    cdef double cut = cell.hull[column].low / 2 + cell.hull[column].high / 2
    if not cut > cell.hull[column].low:
        cut = cell.hull[column].high
    if upper.room <= cell.count and not set_room(world, population, upper, cell.count + 1):
        return

    cdef int64_t slot, below = 0, above = 0
    cdef double* row
    cdef bint goes_up
    for slot in range(cell.count):  # each row is written to both sides, to spare an unpredictable branch
        row = cell.rows + slot * columns
        goes_up = row[column] >= cut
        copy_row(upper.rows + above * columns, row, columns)
        copy_row(cell.rows + below * columns, row, columns)
        above += goes_up
        below += not goes_up
    world.work += 100 + cell.count * (2 + 2 * population.axes)
    cell.count = below
    upper.count = above

    cdef Fork* fork = &population.forks[population.cells - 1]
    fork.column = column
    fork.cut = cut
    fork.below_above[0] = ~index
    fork.below_above[1] = ~population.cells
    cell.branch[0] = population.cells - 1
    cell.branch = &fork.below_above[0]
    upper.branch = &fork.below_above[1]
    memcpy(upper.region, cell.region, columns * sizeof(Interval))
    cell.region[column].high = upper.region[column].low = cut
    population.cells += 1
    fit_hull(population, cell)
    fit_hull(population, upper)
    trim(world, population, cell)
    trim(world, population, upper)


cdef void blame(World* world, Formula* formula, int seat, int cell, double waste) noexcept nogil:
    """Charges the waste to whatever the formula reads of the one in this seat: its cell, and its sums."""
    cdef Input* input
    cdef bint reads_columns = False
    cdef int i
    for i in range(formula.program.inputs):
        input = &formula.inputs[i]
        if input.kind == COLUMN and input.seat == seat:
            reads_columns = True
        elif input.kind == SUM and input.seat == seat:
            world.sums[input.which].blame[cell] += waste
        elif input.kind == SUM and input.seat < 0 and seat == FOCAL:
            world.sums[input.which].blame[0] += waste
    if reads_columns:
        formula.seats[seat].cell[cell].score += waste


cdef double looseness(World* world, Formula* chance, int cell) noexcept nogil:
    cdef Member members[SEATS]
    members[FOCAL] = anyone_in(cell)
    members[OTHER] = anyone_in(-1)
    load_bounds(world, chance, members)
    cdef Interval value = bound(&chance.program)
    return value.high - value.low if is_rate(value) and value.high <= 1 else 1


cdef double score_actors(World* world, bint only_suspects) noexcept nogil:
    """Returns about how many candidates are wasted for each event."""
    cdef Process* process
    cdef Interval rate
    cdef double weight, waste, extra, wasted = 0, events = 0
    cdef int i, j, k
    for i in range(world.process_count):
        process = &world.processes[i]
        for j in range(process.actor.cells):
            rate = process.bounds[j]
            weight = process.actor.cell[j].count * process.scale
            if not weight or is_rate(rate) == only_suspects:
                continue
            waste = 1
            if not only_suspects:
                waste = weight * (rate.high - rate.low)
                events += weight * sqrt(max(rate.low, 1e-4 * rate.high)) * sqrt(rate.high)
                wasted += waste
                for k in range(process.arrivals):
                    if process.arrival[k].chance.has_sums:
                        extra = weight * rate.high * looseness(world, &process.arrival[k].chance, j)
                        blame(world, &process.arrival[k].chance, FOCAL, j, extra)
                        wasted += extra
            if process.pairs != NULL:
                process.pairs.blame[j] += waste
            else:
                blame(world, &process.rate, FOCAL, j, waste)
    return wasted / events if events else 0


cdef inline double share_of(Sum* sum, int focal, int other, bint broken) noexcept nogil:
    cdef Cell* cell = &sum.target.cell[other]
    cdef Interval term = term_at(sum, entry(sum, focal, other))
    if not cell.count:
        return 0
    if broken:
        return term.maybe_nan or not is_finite(term) or (sum.of_partners and term.low < 0)
    return cell.count * (term.high - term.low)


cdef void score_members(World* world, Sum* sum) noexcept nogil:
    """Passes a sum's blame on to the cells at both its ends."""
    cdef double whole
    cdef bint broken
    cdef int i, j
    for i in range(sum.focal.cells):
        if not sum.blame[i] or not sum.focal.cell[i].count:
            continue
        blame(world, &sum.body, FOCAL, i, sum.blame[i])
        broken = sum.totals[i].maybe_nan
        whole = 0
        for j in range(sum.target.cells):
            whole += share_of(sum, i, j, broken)
        if whole > 0:
            for j in range(sum.target.cells):
                blame(world, &sum.body, OTHER, j, sum.blame[i] * (share_of(sum, i, j, broken) / whole))


cdef double score(World* world, bint only_suspects) noexcept nogil:
    cdef int i, j
    for i in range(world.species):
        for j in range(world.populations[i].cells):
            world.populations[i].cell[j].score = 0
    for i in range(world.sum_count):
        for j in range(world.sums[i].focal.cells):
            world.sums[i].blame[j] = 0
    cdef double waste = score_actors(world, only_suspects)
    for i in reversed(range(world.sum_count)):
        score_members(world, &world.sums[i])
    world.work += 2 * world.epoch_cost
    return waste


cdef inline bint can_split(Population* population, int index) noexcept nogil:
    cdef Cell* cell = &population.cell[index]
    return cell.score > 0 and population.cells < MAX_CELLS and not is_point(population, cell)


cdef bint split_the_worst(World* world) noexcept nogil:
    cdef Population* population
    cdef double total = 0
    cdef int i, j, cells, candidates = 0
    for i in range(world.species):
        population = &world.populations[i]
        for j in range(population.cells):
            if can_split(population, j):
                total += population.cell[j].score
                candidates += 1
    for i in range(world.species):
        population = &world.populations[i]
        cells = population.cells
        for j in range(cells):
            if can_split(population, j) and population.cell[j].score >= 0.99 * total / candidates:
                split(world, population, j)
        if population.cells > cells:  # the tables have a new shape
            population.any_stale = True
            for j in range(population.cells):
                population.cell[j].stale = True
    return candidates > 0


cdef bint worth_splitting(World* world, double waste) noexcept nogil:
    """More cells tighten the hulls, but widen the boxes and make epochs dearer and shorter."""
    cdef double individuals = individuals_in_cells(world) + 1
    cdef int i, cells = 0, axes = 1
    for i in range(world.species):
        if world.populations[i].axes:
            cells += world.populations[i].cells
            axes = max(axes, world.populations[i].axes)
    cdef double boxes = (1 + waste) * 1.5 * sqrt(cells / individuals)
    cdef double epochs = 1.5 * world.epoch_cost / (individuals * min(1.0, 3 / sqrt(cells)) + cells)
    return waste > 0.02 and DOUBT_COST * (waste / axes - min(boxes, waste / (2 * axes) + 0.3)) > epochs


cdef void close_gaps(World* world, Population* population, Cell* cell) noexcept nogil:
    """A hull that nearly fills its region takes the rest too, or each newcomer there would end an epoch."""
    cdef Interval* hull
    cdef Interval* region
    cdef int i
    for i in range(population.axes):
        hull = &cell.hull[population.axis[i]]
        region = &cell.region[population.axis[i]]
        if region.high - region.low < 1.3 * (hull.high - hull.low):
            hull[0] = region[0]
            cell.stale = population.any_stale = world.padded = True


cdef void lead_bins(Population* population, int node, int x0, int x1, int y0, int y1) noexcept nogil:
    """Leads each bin of this block to the deepest node, from this one down, that takes the whole bin."""
    cdef Shortcut* shortcut = &population.shortcut
    cdef Fork* fork = &population.forks[max(node, 0)]
    cdef int x, y
    if x0 >= x1 or y0 >= y1:
        return
    if node >= 0 and fork.column == shortcut.column[0]:
        x = bin_of(shortcut, 0, fork.cut)
        lead_bins(population, fork.below_above[0], x0, min(x, x1), y0, y1)
        lead_bins(population, fork.below_above[1], max(x + 1, x0), x1, y0, y1)
        x0, x1 = max(x, x0), min(x + 1, x1)
    elif node >= 0 and fork.column == shortcut.column[1]:
        y = bin_of(shortcut, 1, fork.cut)
        lead_bins(population, fork.below_above[0], x0, x1, y0, min(y, y1))
        lead_bins(population, fork.below_above[1], x0, x1, max(y + 1, y0), y1)
        y0, y1 = max(y, y0), min(y + 1, y1)
    for y in range(y0, y1):
        for x in range(x0, x1):
            shortcut.nodes[y * shortcut.bins[0] + x] = node


cdef void build_shortcut(Population* population) noexcept nogil:
    cdef Shortcut* shortcut = &population.shortcut
    cdef int axis, bins = min(MAX_BINS, 1 + 24 * (population.cells - 1))
    cdef Interval span
    shortcut.bins[1] = <int>sqrt(bins) if population.axes > 1 else 1
    shortcut.bins[0] = bins // shortcut.bins[1]
    for axis in range(min(population.axes, 2)):
        shortcut.column[axis] = population.axis[axis]
        span = population.span[shortcut.column[axis]]
        shortcut.origin[axis] = span.low
        shortcut.scale[axis] = shortcut.bins[axis] / (span.high - span.low) if span.high > span.low else 0
    lead_bins(population, population.root, 0, shortcut.bins[0], 0, shortcut.bins[1])


cdef void partition(World* world) noexcept nogil:
    cdef double begun = world.work
    cdef bint suspects = False
    cdef int i, j
    world.window.times = point(world.now)
    world.padded = False
    for i in range(world.species):
        merge(world, &world.populations[i])
    for i in range(world.tally_count):
        recount(&world.tallies[i])
    for i in range(MAX_ROUNDS if individuals_in_cells(world) else 0):
        if world.ledger.stop:
            world.status = STOPPED
        if world.status != RUNNING:
            return
        set_boxes(world, 0)
        suspects = bound_rates(world)
        if suspects and world.status == RUNNING:
            score(world, True)
            if split_the_worst(world):
                continue
        if not (world.status == RUNNING and worth_splitting(world, score(world, False)) and split_the_worst(world)):
            break
    world.tight = suspects
    for i in range(0 if suspects else world.species):
        for j in range(world.populations[i].cells):
            close_gaps(world, &world.populations[i], &world.populations[i].cell[j])
    for i in range(world.species):
        build_shortcut(&world.populations[i])
    world.schedule = Schedule(
        cost=1000 + 1.5 * (world.work - begun),
        work=world.work,
        events=world.events,
        stretch_work=world.work,
        stretch_events=world.events,
        stretches=0,
        individuals=individuals_in_cells(world),
    )
