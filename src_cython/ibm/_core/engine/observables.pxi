# Works out a user's formulas on the living individuals, in vector lanes, at each record.
# The plan is an ibm.simulation.compiler.observables.ObservationPlan.

from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from ibm._core.program cimport LANES, Program, broadcast, evaluate, evaluate_lanes, read_program
from ibm._core.shared.arena cimport Arena, allocate, release, resize


cdef enum Reading:  # what an input is
    TIME
    DENSITY
    COLUMN
    TOTAL


cdef enum:
    FOCAL = 0
    MEMBER = 1


cdef struct Source:
    Reading reading
    int which
    int seat  # whose column, or who is the total's focal individual; or -1


cdef struct Observable:
    Program program
    Source* sources


cdef struct Total:  # a sum or a mean
    Observable term
    int focal  # a species, or -1 if the term reads only the member
    int species
    bint mean
    double* values  # [focal row], or just one
    int64_t capacity


cdef struct Walk:  # through the rows of a species
    int species
    int index
    Rows block
    int64_t row


cdef class Observables:
    cdef Arena arena
    cdef double size
    cdef int count
    cdef int total_count
    cdef Observable* each
    cdef Total* totals  # inner ones first
    cdef double copies[LANES]

    def __init__(self, plan):
        cdef Total* total
        self.size, self.count = plan.size, len(plan.programs)
        self.each = <Observable*>allocate(&self.arena, self.count, sizeof(Observable))
        self.totals = <Total*>allocate(&self.arena, len(plan.totals), sizeof(Total))
        self.total_count = len(plan.totals)
        for i, program in enumerate(plan.programs):
            read_observable(&self.each[i], program, plan, &self.arena)
        for i, given in enumerate(plan.totals):
            total = &self.totals[i]
            read_observable(&total.term, given.term, plan, &self.arena)
            total.focal, total.species, total.mean = given.focal, given.species, given.mean

    def __dealloc__(self):
        cdef int i
        for i in range(self.total_count):
            free(self.totals[i].values)
        release(&self.arena)


cdef int read_observable(Observable* observable, object bytecode, object plan, Arena* arena) except -1:
    readings = {"time": TIME, "density": DENSITY, "column": COLUMN, "tally": TOTAL, "sum": TOTAL}
    read_program(&observable.program, bytecode, arena)
    observable.sources = <Source*>allocate(arena, len(bytecode.inputs), sizeof(Source))
    for i, each in enumerate(bytecode.inputs):
        which = each.which + plan.tallies if each.kind == "sum" else each.which
        observable.sources[i] = Source(readings[each.kind], which, each.seat)
    return 0


cdef inline Walk start_walk(int species) noexcept nogil:
    return Walk(species, 0, Rows(NULL, 0, 0, 0, NULL), 0)


cdef inline bint rows_remain(Engine engine, Walk* walk) noexcept nogil:
    while walk.row == walk.block.length:
        if not engine.block(walk.species, walk.index, &walk.block):
            walk.row = walk.block.length = 0
            return False
        walk.index += 1
        walk.row = 0
    return True


cdef Status observe(Observables wanted, Engine engine, double time, double* values) noexcept nogil:
    cdef Observable* observable
    cdef Status status
    cdef int i, j
    for i in range(wanted.total_count):
        status = add_up(wanted, engine, time, &wanted.totals[i])
        if status != RUNNING:
            return status
    for i in range(wanted.count):
        observable = &wanted.each[i]
        for j in range(observable.program.inputs):
            observable.program.values[j] = shared_value(wanted, engine, time, &observable.sources[j])
        values[i] = evaluate(&observable.program)
    return RUNNING


cdef inline double shared_value(Observables wanted, Engine engine, double time, Source* source) noexcept nogil:
    if source.reading == TOTAL:
        return wanted.totals[source.which].values[0]
    return time if source.reading == TIME else engine.count(source.which) / wanted.size


cdef Status add_up(Observables wanted, Engine engine, double time, Total* total) noexcept nogil:
    """Members are put into lanes once, and then meet each focal individual in turn."""
    cdef Program* term = &total.term.program
    cdef Walk members = start_walk(total.species), focals = start_walk(total.focal)
    cdef int64_t row, first = 0, rows = total.focal < 0, count = engine.count(total.species)
    cdef int i, length
    while total.focal >= 0 and rows_remain(engine, &focals):
        focals.row = focals.block.length
        rows += focals.row
    if rows > total.capacity:
        if not resize(&total.values, rows + rows // 8, sizeof(double)):
            return OUT_OF_MEMORY
        total.capacity = rows + rows // 8
    for row in range(rows):
        total.values[row] = 0
    while rows_remain(engine, &members):
        if engine.monitor.stop:
            return STOPPED
        length = load_members(wanted, engine, &total.term, &members, first)
        first += length
        for i in range(term.inputs):
            if total.term.sources[i].seat < 0:
                broadcast(term, i, shared_value(wanted, engine, time, &total.term.sources[i]), length)
        focals = start_walk(total.focal)
        for row in range(rows):
            if total.focal >= 0:
                load_focal(wanted, engine, &total.term, &focals, row, length)
            total.values[row] += weighted_sum(evaluate_lanes(term, length), wanted.copies, length)
    for row in range(rows if count else 0):
        total.values[row] /= count if total.mean else wanted.size
    return RUNNING


cdef int load_members(Observables wanted, Engine engine, Observable* term, Walk* walk, int64_t first) noexcept nogil:
    """The next ones, from the row `first` of the species on. Returns how many."""
    cdef Source* source
    cdef const double* values
    cdef double* lanes
    cdef int i, lane, length, stride, filled = 0
    while filled < LANES and rows_remain(engine, walk):
        length = <int>min(<int64_t>(LANES - filled), walk.block.length - walk.row)
        for i in range(term.program.inputs):
            source, lanes = &term.sources[i], term.program.lanes + i * LANES + filled
            if source.seat != MEMBER:
                continue
            if source.reading == COLUMN:
                stride = walk.block.stride
                values = walk.block.rows + walk.row * stride + source.which
            else:
                stride, values = 1, wanted.totals[source.which].values + first + filled
            for lane in range(length):
                lanes[lane] = values[lane * stride]
        for lane in range(length):
            wanted.copies[filled + lane] = 1 if walk.block.copies == NULL else walk.block.copies[walk.row + lane]
        filled += length
        walk.row += length
    return filled


cdef inline void load_focal(
    Observables wanted, Engine engine, Observable* term, Walk* walk, int64_t row, int length
) noexcept nogil:
    cdef Source* source
    cdef int i
    rows_remain(engine, walk)
    for i in range(term.program.inputs):
        source = &term.sources[i]
        if source.seat == FOCAL and source.reading == COLUMN:
            broadcast(&term.program, i, walk.block.rows[walk.row * walk.block.stride + source.which], length)
        elif source.seat == FOCAL:
            broadcast(&term.program, i, wanted.totals[source.which].values[row], length)
    walk.row += 1


cdef inline double weighted_sum(const double* terms, const double* copies, int length) noexcept nogil:
    """A row that stands for nobody adds nothing, even if its term is not finite."""
    cdef double parts[4]
    cdef int i, j, whole = length - length % 4
    memset(parts, 0, sizeof(parts))
    for i in range(0, whole, 4):
        for j in range(4):
            parts[j] += (terms[i + j] if copies[i + j] else 0) * copies[i + j]
    for i in range(whole, length):
        parts[0] += (terms[i] if copies[i] else 0) * copies[i]
    return (parts[0] + parts[1]) + (parts[2] + parts[3])
