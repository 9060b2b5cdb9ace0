"""The engine for models in which every species is only a count.

Small populations use Gillespie's direct method. Larger ones run in epochs: while each count stays in a box, every
event's rate has a floor and a ceiling. The part below the floor is sure, and fires from a lookup table.
"""

from libc.math cimport INFINITY, cbrt
from libc.stdint cimport int64_t, uint16_t, uint64_t
from libc.string cimport memcpy

from ibm._core.engine cimport BAD_VALUE, EXTINCT, RUNNING, STOPPED, TOO_LARGE, UNBOUNDED, Engine, Status
from ibm._core.program cimport bound, evaluate
from ibm._core.shared.arena cimport allocate
from ibm._core.shared.clock cimport (
    BLOCK, Clock, arrivals_due, end_epoch_at_last_arrival, last_arrival_time, next_is_due, start_clock,
)
from ibm._core.shared.intervals cimport Interval, between, is_rate
from ibm._core.shared.streams cimport CHOICES, Stream, choose, locate, new_stream, next_bits, uniform

include "counts/reactions.pxi"
include "counts/packed.pxi"

# A box that reaches g either side of n leaves about 4g/n of the candidates in doubt, and lasts about g^2 events.
# An epoch costs as much as a dozen doubts, so the best g is near 1.9 times the cube root of n.
cdef double SLACK = 1.9
cdef int MEMO_BITS = 12
cdef int DIRECT_STEPS = 32  # events by the direct method before bounds that failed are tried again


cdef class CountsEngine(Engine):
    cdef Clock clock
    cdef Stream stream
    cdef double size
    cdef int64_t max_individuals
    cdef int64_t* founders
    cdef Count* counts
    cdef Reaction* reactions
    cdef double* cumulative  # over reactions: the doubtful parts
    cdef double* rates  # cumulative too, for the direct method
    cdef uint64_t* memo_states  # small populations keep meeting the same states, so their rates are remembered
    cdef double* memo_rates
    cdef int64_t fewest_for_epochs
    cdef double* floors
    cdef double* ceilings
    cdef uint16_t* table  # a reaction, or event_count for a doubt
    cdef int table_size
    cdef uint16_t draws[BLOCK]  # an index into the table for each arrival of the clock's block
    cdef uint64_t drawn_block
    cdef Packed packed
    cdef bint in_epoch
    cdef bint direct
    cdef int direct_left

    def __init__(self, plan):
        Engine.__init__(self, len(plan.populations), len(plan.processes))
        self.size = plan.size
        self.max_individuals = plan.max_individuals
        self.founders = <int64_t*>allocate(&self.arena, self.species_count, sizeof(int64_t))
        self.counts = <Count*>allocate(&self.arena, self.species_count + 1, sizeof(Count))
        self.counts[self.species_count].low = 1
        self.reactions = <Reaction*>allocate(&self.arena, self.event_count, sizeof(Reaction))
        self.cumulative = <double*>allocate(&self.arena, self.event_count, sizeof(double))
        if self.species_count <= 7 and self.event_count <= 64:
            self.memo_states = <uint64_t*>allocate(&self.arena, 1 << MEMO_BITS, sizeof(uint64_t))
            self.memo_rates = <double*>allocate(&self.arena, self.event_count << MEMO_BITS, sizeof(double))
        self.fewest_for_epochs = {1: 120, 2: 120, 3: 50}.get(len(plan.populations), 24)
        self.floors = <double*>allocate(&self.arena, self.event_count, sizeof(double))
        self.ceilings = <double*>allocate(&self.arena, self.event_count, sizeof(double))
        self.table_size = 2 ** min(16, (127 * len(plan.processes)).bit_length())
        self.table = <uint16_t*>allocate(&self.arena, self.table_size, sizeof(uint16_t))
        for i, population in enumerate(plan.populations):
            self.founders[i] = population.founders.count
        for i, process in enumerate(plan.processes):
            read_reaction(&self.reactions[i], process, self.species_count, self.size, &self.arena)
        pack_reactions(&self.packed, self.reactions, self.event_count, self.species_count)

    cdef Status start(self, uint64_t seed, uint64_t replicate) noexcept nogil:
        cdef int i
        self.stream = new_stream(seed, replicate, CHOICES)
        start_clock(&self.clock, self, seed, replicate)
        for i in range(self.species_count):
            self.counts[i] = Count(0, 0, self.founders[i])
        self.in_epoch = False
        self.direct_left = self.drawn_block = 0
        return RUNNING

    cdef int64_t count(self, int species) noexcept nogil:
        return count_of(&self.counts[species])

    cdef Status advance(self, double until) noexcept nogil:
        cdef Status status = RUNNING
        while status == RUNNING:
            if self.monitor.stop:
                return STOPPED
            if not self.in_epoch:
                status = begin_epoch(self)
            elif self.direct:
                if not next_is_due(&self.clock, until):
                    break
                status = step_directly(self)
            else:
                status = run_epoch(self, until)
                if self.in_epoch:
                    break
        return status


cdef inline double value_of(CountsEngine engine, Formula* formula) noexcept nogil:
    cdef int i
    for i in range(formula.program.inputs):
        formula.program.values[i] = count_of(&engine.counts[formula.species[i]]) / engine.size
    return evaluate(&formula.program)


cdef inline double combinations(Reaction* reaction, int64_t actors, int64_t partners) noexcept nogil:
    """What turns the rate of one individual or pair into that of all."""
    return <double>actors * max(<int64_t>0, partners - reaction.same_species) * reaction.scale


cdef inline double present_combinations(CountsEngine engine, Reaction* reaction) noexcept nogil:
    return combinations(reaction, count_of(&engine.counts[reaction.actor]), count_of(&engine.counts[reaction.partner]))


cdef Status fail(CountsEngine engine, Status status, Formula* formula, double value, double time) noexcept nogil:
    engine.monitor.fault.formula = formula.index
    engine.monitor.fault.value = value
    engine.monitor.fault.time = time
    return status


cdef inline Status begin_epoch(CountsEngine engine) noexcept nogil:
    cdef int64_t individuals = 0
    cdef int i
    for i in range(engine.species_count):
        individuals += count_of(&engine.counts[i])
    if individuals > engine.max_individuals:
        return TOO_LARGE
    engine.in_epoch = True
    engine.direct = individuals < engine.fewest_for_epochs or engine.direct_left > 0
    if not engine.direct:
        engine.monitor.epochs += 1
        set_boxes(engine, (engine.max_individuals - individuals) // engine.species_count)
        if build_table(engine):
            return RUNNING
        engine.monitor.slow_epochs += 1
        engine.direct = True
        engine.direct_left = DIRECT_STEPS
    engine.direct_left = max(0, engine.direct_left - 1)
    cdef Status status = find_rates(engine, individuals)
    if status != RUNNING:
        return status
    engine.clock.rate = engine.rates[engine.event_count - 1] if engine.event_count else 0
    return EXTINCT if individuals == 0 and engine.clock.rate == 0 else RUNNING


cdef inline Status find_rates(CountsEngine engine, int64_t individuals) noexcept nogil:
    cdef uint64_t state = 1, entry
    cdef int i
    if engine.memo_states == NULL or individuals > 255:
        engine.rates = engine.cumulative
        return add_up_rates(engine)
    for i in range(engine.species_count):
        state = state << 8 | count_of(&engine.counts[i])
    entry = (state * 0x9E3779B97F4A7C15ULL) >> (64 - MEMO_BITS)
    engine.rates = engine.memo_rates + entry * engine.event_count
    if engine.memo_states[entry] == state:
        return RUNNING
    cdef Status status = add_up_rates(engine)
    engine.memo_states[entry] = state if status == RUNNING else 0
    return status


cdef Status add_up_rates(CountsEngine engine) noexcept nogil:
    cdef Reaction* reaction
    cdef double total = 0, weight, rate
    cdef int i
    for i in range(engine.event_count):
        reaction = &engine.reactions[i]
        weight = present_combinations(engine, reaction)
        if weight > 0:
            rate = value_of(engine, &reaction.rate)
            if not 0 <= rate < INFINITY:
                return fail(engine, BAD_VALUE, &reaction.rate, rate, engine.clock.time)
            total += weight * rate
            if total == INFINITY:
                return fail(engine, UNBOUNDED, &reaction.rate, rate, engine.clock.time)
        engine.rates[i] = total
    return RUNNING


cdef inline Status step_directly(CountsEngine engine) noexcept nogil:
    cdef int which = choose(&engine.stream, engine.rates, engine.event_count)
    cdef Reaction* reaction = &engine.reactions[which]
    engine.clock.used += 1
    if reaction.has_more and apply_rest(engine, reaction) < 0:
        return BAD_VALUE
    apply(engine.counts, &reaction.first[0])
    apply(engine.counts, &reaction.first[1])
    engine.monitor.fired[which] += 1
    end_epoch(engine)
    return RUNNING


cdef inline void end_epoch(CountsEngine engine) noexcept nogil:
    cdef int i
    end_epoch_at_last_arrival(&engine.clock)
    engine.in_epoch = False
    for i in range(engine.species_count):
        if count_of(&engine.counts[i]):
            engine.monitor.vanished[i] = -1
        elif engine.monitor.vanished[i] < 0 or (engine.monitor.vanished[i] == 0 and engine.founders[i]):
            engine.monitor.vanished[i] = engine.clock.time


cdef void set_boxes(CountsEngine engine, int64_t headroom) noexcept nogil:
    """A species that dies out, comes back or passes the limit leaves its box, so each is seen as it happens."""
    cdef int64_t count, margin, down
    cdef int i
    for i in range(engine.species_count):
        count = count_of(&engine.counts[i])
        margin = <int64_t>min(SLACK * cbrt(count), <double>PACKED_REACH)
        down = min(margin, max(<int64_t>0, count - 1))
        engine.counts[i] = Count(down, down + min(margin, headroom), count - down)


cdef bint build_table(CountsEngine engine) noexcept nogil:
    """False if the bounds cannot vouch for every rate in the box, or are too loose to be of use."""
    cdef Reaction* reaction
    cdef Count* count
    cdef Count* partners
    cdef Interval rate
    cdef double total = 0, sure = 0, doubtful = 0, most, worth
    cdef int i, j, share, filled = 0, entries = engine.table_size
    cdef uint16_t* table = engine.table
    for i in range(engine.event_count):
        reaction = &engine.reactions[i]
        count = &engine.counts[reaction.actor]
        partners = &engine.counts[reaction.partner]
        engine.floors[i] = combinations(reaction, count.low, partners.low)
        most = combinations(reaction, count.low + count.width, partners.low + partners.width)
        if most > 0:
            for j in range(reaction.rate.program.inputs):
                count = &engine.counts[reaction.rate.species[j]]
                reaction.rate.program.ranges[j] = between(
                    count.low / engine.size, (count.low + count.width) / engine.size, False
                )
            rate = bound(&reaction.rate.program)
            if not is_rate(rate):
                return False
            engine.floors[i] *= rate.low
            most *= rate.high
        engine.ceilings[i] = most
        total += most
        sure += engine.floors[i]
    if not 1e-290 < total < min(8 * sure, INFINITY):
        return False
    engine.clock.rate = total
    worth = total / entries
    for i in range(engine.event_count):
        share = min(<int>(engine.floors[i] / worth), entries - filled)
        engine.floors[i] = share * worth
        for j in range(share):
            table[filled + j] = i
        filled += share
        doubtful += max(0.0, engine.ceilings[i] - engine.floors[i])
        engine.cumulative[i] = doubtful
    for j in range(filled, entries):
        table[j] = engine.event_count
    return True


cdef int apply_rest(CountsEngine engine, Reaction* reaction) noexcept nogil:
    """Like `apply`, or -1 for a bad probability. It comes first, since probabilities read the old state."""
    cdef Formula* chance
    cdef double value
    cdef bint outside = False
    cdef int i
    for i in range(reaction.random_changes):
        chance = &reaction.random_change[i].chance
        value = value_of(engine, chance)
        if not 0 <= value <= 1:
            fail(engine, BAD_VALUE, chance, value, last_arrival_time(&engine.clock))
            return -1
    for i in range(reaction.random_changes):
        chance = &reaction.random_change[i].chance
        if uniform(&engine.stream) < chance.program.values[chance.program.output]:
            outside |= apply(engine.counts, &reaction.random_change[i].change)
    for i in range(reaction.changes):
        outside |= apply(engine.counts, &reaction.change[i])
    return outside


cdef inline int settle(CountsEngine engine, double draw) noexcept nogil:
    """The reaction that a doubtful candidate fires, or -1."""
    cdef double height = draw * engine.cumulative[engine.event_count - 1]
    cdef int which = locate(engine.cumulative, engine.event_count, height)
    cdef Reaction* reaction = &engine.reactions[which]
    cdef double rate = present_combinations(engine, reaction) * value_of(engine, &reaction.rate)
    engine.monitor.doubts += 1
    if rate > 0 and engine.cumulative[which] - height > engine.ceilings[which] - rate:
        return which
    engine.monitor.nulls += 1
    return -1


cdef inline void draw_entries(CountsEngine engine) noexcept nogil:
    cdef uint64_t bits, mask = (engine.table_size - 1) * 0x0001000100010001ULL
    cdef Stream stream = engine.stream
    cdef int i
    for i in range(BLOCK // 4):
        bits = next_bits(&stream) & mask
        memcpy(&engine.draws[4 * i], &bits, sizeof(bits))
    engine.stream = stream
    engine.drawn_block = engine.clock.blocks


cdef Status run_epoch(CountsEngine engine, double until) noexcept nogil:
    cdef Reaction* reaction
    cdef Count* counts = engine.counts
    cdef uint64_t tally
    cdef int used, which, due = BLOCK, outside = 0
    while due == BLOCK and not outside:
        if engine.monitor.stop:
            return STOPPED
        due = arrivals_due(&engine.clock, until)
        used = engine.clock.used
        if engine.drawn_block != engine.clock.blocks:
            draw_entries(engine)
        tally = 0
        while used < due and not outside:
            if engine.packed.usable:
                used = fire_packed(
                    &engine.packed, counts, engine.species_count, engine.table, engine.draws, used, due, &tally
                )
                if used == due:
                    break
            which = engine.table[engine.draws[used]]
            used += 1
            if which == engine.event_count:
                which = settle(engine, uniform(&engine.stream))
                if which < 0:
                    continue
            reaction = &engine.reactions[which]
            if reaction.has_more:
                engine.clock.used = used
                outside = apply_rest(engine, reaction)
                if outside < 0:
                    return BAD_VALUE
            outside |= apply(counts, &reaction.first[0]) | apply(counts, &reaction.first[1])
            engine.monitor.fired[which] += 1
        engine.clock.used = used
        unpack_tally(tally, engine.monitor.fired)
    if outside:
        end_epoch(engine)
    return RUNNING
