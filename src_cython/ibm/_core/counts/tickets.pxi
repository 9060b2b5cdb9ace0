# Runs an epoch from a lookup table. Each arrival of the clock draws a ticket: a sure event, a doubt, or a blank.
# Blanks make up the clock's rate, so that it can stay the same through many epochs. The time at which such an epoch
# ends is then never needed, and finding it would cost as much as all the rest of an epoch.

from libc.stdint cimport int64_t, uint16_t, uint64_t
from libc.string cimport memcpy

from ibm._core.engine cimport BAD_VALUE, RUNNING, STOPPED, Status
from ibm._core.shared.clock cimport BLOCK, arrivals_due, last_arrival_time
from ibm._core.shared.intervals cimport Interval, is_rate, point
from ibm._core.shared.streams cimport Stream, locate, next_bits, uniform

# A box that reaches g either side of n leaves about 4g/n of the candidates in doubt, and lasts about g^2 events.
# An epoch costs as much as five doubts or so, and the best g is near 1.35 times the cube root of n.
cdef double SLACK = 1.35
cdef double BLANKS = 0.75  # for each doubt, when the clock gets a new rate


cdef enum:
    STROKE = 32  # tickets that are written at once
    SHORT_LIST = 20  # of reactions, which is quicker to go through than to bisect


cdef void set_boxes(NetworkEngine engine, int64_t headroom) noexcept nogil:
    """A kind that dies out, comes back or passes the limit leaves its box, so each is seen as it happens."""
    cdef int64_t count, margin, down
    cdef int i
    for i in range(engine.kinds):
        count = count_of(&engine.counts[i])
        margin = <int64_t>min(SLACK * rough_cube_root(count), <double>PACKED_REACH)
        down = min(margin, max(<int64_t>0, count - 1))
        engine.counts[i] = Count(down, down + min(margin, headroom), count - down)


cdef bint build_table(NetworkEngine engine) noexcept nogil:
    """False if the bounds cannot vouch for every rate in the box, or are too loose to be of use."""
    cdef Reaction* reaction
    cdef Count* count
    cdef Count* partners
    cdef Interval rate = point(0)
    cdef bint bounded = False  # the last reaction's rate, which a novel one shares with the plain one before it
    cdef double total = 0, sure = 0, most
    cdef int i
    forget_totals(engine)
    for i in range(engine.reaction_count):
        reaction = &engine.reactions[i]
        count = &engine.counts[reaction.actor]
        partners = &engine.counts[reaction.partner]
        engine.floors[i] = combinations(reaction, count.low, partners.low)
        most = combinations(reaction, count.low + count.width, partners.low + partners.width)
        if most > 0:
            if not (reaction.novel and reaction.share < 1 and bounded):
                rate = range_of(engine, &reaction.rate)
                if not is_rate(rate):
                    return False
            engine.floors[i] *= rate.low
            most *= rate.high
        bounded = most > 0
        engine.ceilings[i] = most
        total += most
        sure += engine.floors[i]
    if not 1e-290 < total < min(8 * sure, 1e308):
        return False
    cdef double spare = min(BLANKS * (total - sure) * (1 if engine.packed.usable else 0.25), total / 4)
    if not total <= engine.clock.rate <= total + 2 * spare:
        present_time(engine)
        engine.clock.rate = total + spare
    write_tickets(engine)
    draw_doubt(engine)
    return True


cdef inline void write_tickets(NetworkEngine engine) noexcept nogil:
    """Each floor is lowered to a whole number of them."""
    cdef double worth = engine.clock.rate / engine.table_size, each = 1 / worth, doubtful = 0
    cdef int i, share, filled = 0
    for i in range(engine.reaction_count):
        share = min(<int>(engine.floors[i] * each), engine.table_size - filled)
        fill(engine.table + filled, share, i)
        filled += share
        doubtful += max(0.0, engine.ceilings[i] - share * worth)
        engine.cumulative[i] = doubtful
    share = min(<int>(doubtful * each) + 1, engine.table_size - filled)
    engine.doubts_worth = share * worth
    fill(engine.table + filled, share, engine.reaction_count)
    fill(engine.table + filled + share, engine.table_size - filled - share, engine.reaction_count + 1)


cdef inline void fill(uint16_t* tickets, Py_ssize_t count, uint16_t value) noexcept nogil:
    """It may write up to STROKE more."""
    cdef uint16_t* end = tickets + count
    cdef Py_ssize_t i
    while tickets < end:
        for i in range(STROKE):
            tickets[i] = value
        tickets += STROKE


cdef inline void draw_doubt(NetworkEngine engine) noexcept nogil:
    """Ahead of its time, so that the processor can search while it fires sure events."""
    cdef double height = uniform(&engine.stream) * engine.doubts_worth
    cdef Py_ssize_t i, which = 0
    if engine.reaction_count > SHORT_LIST:
        which = locate(engine.cumulative, engine.reaction_count, height)
    else:
        for i in range(engine.reaction_count - 1):
            which += engine.cumulative[i] <= height
    engine.doubt = Doubt(which, engine.cumulative[which] - height)


cdef inline int settle(NetworkEngine engine) noexcept nogil:
    """The reaction that a doubtful candidate fires, or -1."""
    cdef Doubt doubt = engine.doubt
    cdef Reaction* reaction = &engine.reactions[doubt.reaction]
    forget_totals(engine)
    cdef double rate = present_combinations(engine, reaction) * value_of(engine, &reaction.rate)
    draw_doubt(engine)
    engine.monitor.doubts += 1
    if rate > 0 and doubt.margin > engine.ceilings[doubt.reaction] - rate:
        return doubt.reaction
    engine.monitor.nulls += 1
    return -1


cdef inline void draw_entries(NetworkEngine engine) noexcept nogil:
    cdef uint64_t bits, mask = (engine.table_size - 1) * 0x0001000100010001ULL
    cdef Stream stream = engine.stream
    cdef int i
    for i in range(BLOCK // 4):
        bits = next_bits(&stream) & mask
        memcpy(&engine.draws[4 * i], &bits, sizeof(bits))
    engine.stream = stream
    engine.drawn_block = engine.clock.blocks


cdef Status run_epoch(NetworkEngine engine, double until) noexcept nogil:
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
                used = fire_packed(&engine.packed, counts, engine.table, engine.draws, used, due, &tally)
                if used == due:
                    break
            which = engine.table[engine.draws[used]]
            used += 1
            if which >= engine.reaction_count:
                which = settle(engine) if which == engine.reaction_count else -1
                if which < 0:
                    continue
            reaction = &engine.reactions[which]
            if reaction.has_more:
                engine.clock.used = used
                outside = apply_rest(engine, reaction)
                if outside < 0:
                    engine.monitor.fault.time = last_arrival_time(&engine.clock)
                    return BAD_VALUE
            outside |= apply(counts, &reaction.first[0]) | apply(counts, &reaction.first[1])
            engine.monitor.fired[reaction.event] += 1
        engine.clock.used = used
        unpack_tally(tally, engine.monitor.fired)
    if outside:
        engine.in_epoch, engine.time_is_behind = False, True
    return RUNNING
