# Candidates arrive as a Poisson process whose rate is constant within an epoch. Measured in ticks (rate x time)
# it has rate one, so a block of arrivals lasts one Gamma draw. The times inside a block come from a stream of
# their own and are worked out only when asked for: recording never changes the path.

from libc.stdint cimport uint64_t

from ibm._core.engine cimport Engine
from ibm._core.shared.streams cimport (
    BLOCK_INTERIORS, BLOCK_LENGTHS, Stream, bitgen_t, for_numpy, new_stream, random_standard_exponential_fill,
    random_standard_gamma,
)


cdef enum:
    BLOCK = 64
    REVIEW_BLOCKS = 16384


cdef struct Clock:
    double time  # when the epoch began
    double ticks  # the same moment, in ticks from the start of the block
    double rate
    int used  # arrivals of the block that have been dealt with
    double length
    bint opened
    double arrivals[BLOCK]
    Stream lengths
    uint64_t seed
    uint64_t replicate
    uint64_t blocks
    void* engine


cdef inline void start_clock(Clock* clock, Engine engine, uint64_t seed, uint64_t replicate) noexcept nogil:
    clock.engine = <void*>engine
    clock.lengths = new_stream(seed, replicate, BLOCK_LENGTHS)
    clock.seed = seed
    clock.replicate = replicate
    clock.time = clock.ticks = clock.rate = clock.length = 0
    clock.blocks = 0
    clock.used = BLOCK


cdef inline void _next_block(Clock* clock) noexcept nogil:
    cdef bitgen_t source = for_numpy(&clock.lengths)
    clock.ticks -= clock.length
    clock.length = random_standard_gamma(&source, BLOCK)
    clock.blocks += 1
    clock.used = 0
    clock.opened = False
    if clock.blocks % REVIEW_BLOCKS == 0 and clock.rate > 0:
        (<Engine>clock.engine).review(clock.time - clock.ticks / clock.rate, clock.blocks // REVIEW_BLOCKS)


cdef inline void _open_block(Clock* clock) noexcept nogil:
    cdef Stream stream = new_stream(clock.seed, clock.replicate, BLOCK_INTERIORS + clock.blocks)
    cdef bitgen_t source = for_numpy(&stream)
    cdef double total = 0
    cdef int i
    random_standard_exponential_fill(&source, BLOCK, clock.arrivals)
    for i in range(BLOCK):
        total += clock.arrivals[i]
        clock.arrivals[i] = total
    total = clock.length / total
    for i in range(BLOCK - 1):
        clock.arrivals[i] *= total
    clock.arrivals[BLOCK - 1] = clock.length
    clock.opened = True


cdef inline double _arrival(Clock* clock, int index) noexcept nogil:
    if not clock.opened:
        _open_block(clock)
    return clock.arrivals[index]


cdef inline double _ticks_at(Clock* clock, double time) noexcept nogil:
    return clock.ticks + clock.rate * (time - clock.time)


cdef inline bint next_is_due(Clock* clock, double until) noexcept nogil:
    if clock.used == BLOCK:
        _next_block(clock)
    return clock.rate > 0 and _arrival(clock, clock.used) <= _ticks_at(clock, until)


cdef inline int arrivals_due(Clock* clock, double until) noexcept nogil:
    """The block's arrivals from `used` up to this index come by `until`. If it is BLOCK, more may follow."""
    if clock.used == BLOCK:
        _next_block(clock)
    cdef double limit = _ticks_at(clock, until)
    cdef int index = clock.used
    if clock.rate == 0:
        return index
    if clock.length <= limit:
        return BLOCK
    while _arrival(clock, index) <= limit:
        index += 1
    return index


cdef inline double last_arrival_time(Clock* clock) noexcept nogil:
    return clock.time + max(0.0, _arrival(clock, clock.used - 1) - clock.ticks) / clock.rate


cdef inline void end_epoch_at_last_arrival(Clock* clock) noexcept nogil:
    clock.time = last_arrival_time(clock)
    clock.ticks = clock.arrivals[clock.used - 1]


cdef inline void end_epoch_at(Clock* clock, double time) noexcept nogil:
    clock.ticks = _ticks_at(clock, time)
    clock.time = time
