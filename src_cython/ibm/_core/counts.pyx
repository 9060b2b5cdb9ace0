"""The engine for models in which every species is only a count.

Small populations use Gillespie's direct method. Larger ones run in epochs: while each count stays in a box, every
event's rate has a floor and a ceiling. The part below the floor is sure, and fires from a table of tickets.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint16_t, uint64_t

from ibm._core.arena cimport allocate
from ibm._core.clock cimport (
    BLOCK, Clock, arrivals_due, end_epoch_at_last_arrival, last_arrival_time, next_is_due, start_clock,
)
from ibm._core.engine cimport BAD_VALUE, EXTINCT, RUNNING, STOPPED, TOO_LARGE, UNBOUNDED, Engine, Status
from ibm._core.intervals cimport Interval, between, is_rate
from ibm._core.program cimport Program, bound, evaluate, read_program
from ibm._core.streams cimport CHOICES, Stream, choose, locate, new_stream, next_bits, uniform

cdef double SLACK = 0.7  # a box reaches this many times sqrt(count) either side
cdef int64_t FEWEST_FOR_EPOCHS = 24
cdef int DIRECT_SPELL = 32  # events by the direct method before bounds that failed are tried again


cdef struct Formula:
    Program program
    int* species  # whose density each input is
    int index


cdef struct Change:
    int species
    int64_t amount


cdef struct Gamble:  # a batch that may or may not arrive
    Change change
    Formula chance


cdef struct Reaction:
    Change first[2]  # most events are no more than these, which apply without a branch
    bint has_more
    int changes
    Change* change
    int gambles
    Gamble* gamble
    int actor  # an inflow's is the extra count, which is always 1
    int partner  # likewise, if there is none
    bint same_species
    double scale
    Formula rate
    double floor  # the part of its total rate that tickets cover


cdef struct Count:
    int64_t excess  # over `low`
    uint64_t width
    int64_t low


cdef class CountsEngine(Engine):
    cdef Clock clock
    cdef Stream stream
    cdef double size
    cdef int64_t max_individuals
    cdef int64_t* founders
    cdef Count* counts
    cdef Reaction* reactions
    cdef double* cumulative  # over reactions: the doubtful parts, or in the direct method the rates
    cdef double* ceilings
    cdef uint16_t* tickets  # a reaction, or event_count for a doubt
    cdef int ticket_bits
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
        self.ceilings = <double*>allocate(&self.arena, self.event_count, sizeof(double))
        self.ticket_bits = min(16, max(8, (32 * len(plan.processes)).bit_length()))
        self.tickets = <uint16_t*>allocate(&self.arena, 1 << self.ticket_bits, sizeof(uint16_t))
        for i, population in enumerate(plan.populations):
            self.founders[i] = population.founders.count
        for i, process in enumerate(plan.processes):
            self.read_reaction(&self.reactions[i], process)

    cdef int read_formula(self, Formula* formula, object bytecode, int index) except -1:
        read_program(&formula.program, bytecode, &self.arena)
        formula.index = index
        formula.species = <int*>allocate(&self.arena, formula.program.inputs, sizeof(int))
        for i, each in enumerate(bytecode.inputs):
            formula.species[i] = each.which
        return 0

    cdef int read_reaction(self, Reaction* reaction, object process) except -1:
        cdef int nobody = self.species_count
        reaction.actor = nobody if process.actor < 0 else process.actor
        reaction.partner = nobody if process.partner < 0 else process.partner
        reaction.same_species = process.partner >= 0 and process.partner == process.actor
        reaction.scale = self.size if process.actor < 0 else 1 if process.partner < 0 else 1 / self.size
        self.read_formula(&reaction.rate, process.rate, process.formula)
        net = {}
        for species, removed in zip((process.actor, process.partner), process.removes):
            if removed:
                net[species] = net.get(species, 0) - 1
        reaction.gamble = <Gamble*>allocate(&self.arena, len(process.arrivals), sizeof(Gamble))
        for arrival in process.arrivals:
            if not arrival.chance.inputs and arrival.chance.constants == (1,):
                net[arrival.species] = net.get(arrival.species, 0) + arrival.count
            else:
                reaction.gamble[reaction.gambles].change = Change(arrival.species, arrival.count)
                self.read_formula(&reaction.gamble[reaction.gambles].chance, arrival.chance, arrival.formula)
                reaction.gambles += 1
        changes = [*net.items(), (nobody, 0), (nobody, 0)]
        for i in range(2):
            reaction.first[i] = Change(changes[i][0], changes[i][1])
        reaction.changes = max(0, len(net) - 2)
        reaction.change = <Change*>allocate(&self.arena, reaction.changes, sizeof(Change))
        for i in range(reaction.changes):
            reaction.change[i] = Change(changes[i + 2][0], changes[i + 2][1])
        reaction.has_more = reaction.changes or reaction.gambles
        return 0

    cdef Status start(self, uint64_t seed, uint64_t replicate) noexcept nogil:
        cdef int i
        self.stream = new_stream(seed, replicate, CHOICES)
        start_clock(&self.clock, seed, replicate)
        for i in range(self.species_count):
            self.counts[i] = Count(0, 0, self.founders[i])
        self.in_epoch = False
        self.direct_left = 0
        return RUNNING

    cdef int64_t count(self, int species) noexcept nogil:
        return count_of(&self.counts[species])

    cdef Status advance(self, double until) noexcept nogil:
        cdef Status status = RUNNING
        while status == RUNNING:
            if self.ledger.stop:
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


cdef inline int64_t count_of(Count* count) noexcept nogil:
    return count.low + count.excess


cdef inline double value_of(CountsEngine engine, Formula* formula) noexcept nogil:
    cdef int i
    for i in range(formula.program.inputs):
        formula.program.values[i] = count_of(&engine.counts[formula.species[i]]) / engine.size
    return evaluate(&formula.program)


cdef inline double chances(Reaction* reaction, int64_t actors, int64_t partners) noexcept nogil:
    """What turns the rate of one individual or pair into that of all."""
    return <double>actors * max(<int64_t>0, partners - reaction.same_species) * reaction.scale


cdef inline double present_chances(CountsEngine engine, Reaction* reaction) noexcept nogil:
    return chances(reaction, count_of(&engine.counts[reaction.actor]), count_of(&engine.counts[reaction.partner]))


cdef Status fail(CountsEngine engine, Status status, Formula* formula, double value, double time) noexcept nogil:
    engine.ledger.fault.formula = formula.index
    engine.ledger.fault.value = value
    engine.ledger.fault.time = time
    return status


cdef Status begin_epoch(CountsEngine engine) noexcept nogil:
    cdef int64_t individuals = 0
    cdef int i
    for i in range(engine.species_count):
        individuals += count_of(&engine.counts[i])
    if individuals > engine.max_individuals:
        return TOO_LARGE
    engine.in_epoch = True
    engine.direct = individuals < FEWEST_FOR_EPOCHS or engine.direct_left > 0
    if not engine.direct:
        engine.ledger.epochs += 1
        set_boxes(engine, (engine.max_individuals - individuals) // engine.species_count)
        if issue_tickets(engine):
            return RUNNING
        engine.ledger.slow_epochs += 1
        engine.direct = True
        engine.direct_left = DIRECT_SPELL
    engine.direct_left = max(0, engine.direct_left - 1)
    return add_up_rates(engine, individuals)


cdef Status add_up_rates(CountsEngine engine, int64_t individuals) noexcept nogil:
    cdef Reaction* reaction
    cdef double total = 0, weight, rate
    cdef int i
    for i in range(engine.event_count):
        reaction = &engine.reactions[i]
        weight = present_chances(engine, reaction)
        if weight > 0:
            rate = value_of(engine, &reaction.rate)
            if not 0 <= rate < INFINITY:
                return fail(engine, BAD_VALUE, &reaction.rate, rate, engine.clock.time)
            total += weight * rate
            if total == INFINITY:
                return fail(engine, UNBOUNDED, &reaction.rate, rate, engine.clock.time)
        engine.cumulative[i] = total
    engine.clock.rate = total
    return EXTINCT if individuals == 0 and total == 0 else RUNNING


cdef Status step_directly(CountsEngine engine) noexcept nogil:
    cdef int which = choose(&engine.stream, engine.cumulative, engine.event_count)
    cdef Reaction* reaction = &engine.reactions[which]
    engine.clock.used += 1
    if reaction.has_more and apply_rest(engine, reaction) < 0:
        return BAD_VALUE
    apply(engine.counts, &reaction.first[0])
    apply(engine.counts, &reaction.first[1])
    engine.ledger.fired[which] += 1
    end_epoch(engine)
    return RUNNING


cdef inline void end_epoch(CountsEngine engine) noexcept nogil:
    cdef int i
    end_epoch_at_last_arrival(&engine.clock)
    engine.in_epoch = False
    for i in range(engine.species_count):
        if count_of(&engine.counts[i]):
            engine.ledger.vanished[i] = -1
        elif engine.ledger.vanished[i] < 0 or (engine.ledger.vanished[i] == 0 and engine.founders[i]):
            engine.ledger.vanished[i] = engine.clock.time


cdef void set_boxes(CountsEngine engine, int64_t headroom) noexcept nogil:
    """A species that dies out, comes back or passes the limit leaves its box, so each is seen as it happens."""
    cdef int64_t count, give, down
    cdef int i
    for i in range(engine.species_count):
        count = count_of(&engine.counts[i])
        give = <int64_t>(1.5 + SLACK * sqrt(count)) if count else 0
        down = min(give, max(<int64_t>0, count - 1))
        engine.counts[i] = Count(down, down + min(give, headroom), count - down)


cdef bint issue_tickets(CountsEngine engine) noexcept nogil:
    """False if the bounds cannot vouch for every rate in the box, or are too loose to be of use."""
    cdef Reaction* reaction
    cdef Count* count
    cdef Count* partners
    cdef Interval rate
    cdef double total = 0, sure = 0, doubtful = 0, most, worth
    cdef int i, j, share, issued = 0, tickets = 1 << engine.ticket_bits
    cdef uint16_t* table = engine.tickets
    for i in range(engine.event_count):
        reaction = &engine.reactions[i]
        count = &engine.counts[reaction.actor]
        partners = &engine.counts[reaction.partner]
        reaction.floor = chances(reaction, count.low, partners.low)
        most = chances(reaction, count.low + count.width, partners.low + partners.width)
        if most > 0:
            for j in range(reaction.rate.program.inputs):
                count = &engine.counts[reaction.rate.species[j]]
                reaction.rate.program.ranges[j] = between(
                    count.low / engine.size, (count.low + count.width) / engine.size, False
                )
            rate = bound(&reaction.rate.program)
            if not is_rate(rate):
                return False
            reaction.floor *= rate.low
            most *= rate.high
        engine.ceilings[i] = most
        total += most
        sure += reaction.floor
    if not 1e-290 < total < min(8 * sure, INFINITY):
        return False
    engine.clock.rate = total
    worth = total / tickets
    for i in range(engine.event_count):
        reaction = &engine.reactions[i]
        share = min(<int>(reaction.floor / worth), tickets - issued)
        reaction.floor = share * worth
        for j in range(share):
            table[issued + j] = i
        issued += share
        doubtful += max(0.0, engine.ceilings[i] - reaction.floor)
        engine.cumulative[i] = doubtful
    for j in range(issued, tickets):
        table[j] = engine.event_count
    return True


cdef inline bint apply(Count* counts, Change* change) noexcept nogil:
    """Returns whether the count has left its box."""
    cdef Count* count = &counts[change.species]
    count.excess += change.amount
    return <uint64_t>count.excess > count.width


cdef int apply_rest(CountsEngine engine, Reaction* reaction) noexcept nogil:
    """Like `apply`, or -1 for a bad probability. It comes first, since probabilities read the old state."""
    cdef Formula* chance
    cdef double value
    cdef bint outside = False
    cdef int i
    for i in range(reaction.gambles):
        chance = &reaction.gamble[i].chance
        value = value_of(engine, chance)
        if not 0 <= value <= 1:
            fail(engine, BAD_VALUE, chance, value, last_arrival_time(&engine.clock))
            return -1
    for i in range(reaction.gambles):
        chance = &reaction.gamble[i].chance
        if uniform(&engine.stream) < chance.program.values[chance.program.output]:
            outside |= apply(engine.counts, &reaction.gamble[i].change)
    for i in range(reaction.changes):
        outside |= apply(engine.counts, &reaction.change[i])
    return outside


cdef inline int settle(CountsEngine engine, double draw) noexcept nogil:
    """The reaction that a doubtful candidate fires, or -1."""
    cdef double height = draw * engine.cumulative[engine.event_count - 1]
    cdef int which = locate(engine.cumulative, engine.event_count, height)
    cdef Reaction* reaction = &engine.reactions[which]
    cdef double rate = present_chances(engine, reaction) * value_of(engine, &reaction.rate)
    engine.ledger.doubts += 1
    if rate > 0 and engine.cumulative[which] - height > engine.ceilings[which] - rate:
        return which
    engine.ledger.nulls += 1
    return -1


cdef Status run_epoch(CountsEngine engine, double until) noexcept nogil:
    cdef Stream stream = engine.stream  # a copy, which the compiler keeps in registers
    cdef Reaction* reactions = engine.reactions
    cdef Reaction* reaction
    cdef Count* counts = engine.counts
    cdef uint16_t* tickets = engine.tickets
    cdef int64_t* fired = engine.ledger.fired
    cdef int shift = 64 - engine.ticket_bits, doubt = engine.event_count
    cdef int used, which, due = BLOCK, outside = 0
    while due == BLOCK and not outside:
        if engine.ledger.stop:
            return STOPPED
        due = arrivals_due(&engine.clock, until)
        used = engine.clock.used
        while used < due and not outside:
            used += 1
            which = tickets[next_bits(&stream) >> shift]
            if which == doubt:
                which = settle(engine, uniform(&stream))
                if which < 0:
                    continue
            reaction = &reactions[which]
            if reaction.has_more:
                engine.stream = stream
                engine.clock.used = used
                outside = apply_rest(engine, reaction)
                stream = engine.stream
                if outside < 0:
                    return BAD_VALUE
            outside |= apply(counts, &reaction.first[0]) | apply(counts, &reaction.first[1])
            fired[which] += 1
        engine.clock.used = used
    engine.stream = stream
    if outside:
        end_epoch(engine)
    return RUNNING
