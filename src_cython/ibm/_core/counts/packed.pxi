# The counts of a few kinds fit in the lanes of one word, and the tallies of a few events in another.
# A sure event among them is then two additions and one test.

from libc.stdint cimport int64_t, uint16_t, uint64_t


cdef enum:
    PACKED_KINDS = 4  # of 16 bits each
    PACKED_EVENTS = 9  # of 7 bits each, which hold a block's worth
    PACKED_REACH = 4000  # the most that a box may reach either side, or an event may change a count
    GUARD = 0x8000  # a lane's top bit, which a negative excess clears


cdef struct PackedMove:
    uint64_t move  # GUARD for a ticket that needs more than a move, since that never passes the test
    uint64_t mark


cdef struct Packed:
    bint usable
    int kinds  # the first so many have lanes
    PackedMove* each  # [reaction], and then a doubt and a blank


cdef inline void pack_reactions(Packed* packed, Reaction* reactions, int count, int kinds, int events) noexcept nogil:
    cdef Change change
    cdef bint special
    cdef int i, j
    packed.kinds = min(kinds, PACKED_KINDS)
    packed.usable = kinds <= PACKED_KINDS and events <= PACKED_EVENTS
    for i in range(count if packed.usable else 0):
        packed.each[i].mark = <uint64_t>1 << 7 * reactions[i].event
        special = reactions[i].has_more
        for j in range(2):
            change = reactions[i].first[j]
            if not -PACKED_REACH <= change.amount <= PACKED_REACH:
                special = True
            elif change.kind < kinds:
                packed.each[i].move += <uint64_t>change.amount << 16 * change.kind
        if special:
            packed.each[i].move = GUARD
    packed.each[count].move = GUARD


cdef inline int fire_packed(
    Packed* packed, Count* counts, const uint16_t* table, const uint16_t* draws, Py_ssize_t used, Py_ssize_t due,
    uint64_t* tally,
) noexcept nogil:
    """Fires plain entries from `used` on, and returns the first that is special, or would leave the box."""
    cdef uint64_t guards = 0x8000800080008000ULL, position = guards, mirror = 2 * guards, moved, marks = tally[0]
    cdef PackedMove* entry
    cdef int i
    for i in range(packed.kinds):
        position += <uint64_t>counts[i].excess << 16 * i
        mirror += counts[i].width << 16 * i
    while used < due:
        entry = &packed.each[table[draws[used]]]
        moved = position + entry.move
        if moved & (mirror - moved) & guards != guards:
            break
        position = moved
        marks += entry.mark
        used += 1
    for i in range(packed.kinds):
        counts[i].excess = <int64_t>((position >> 16 * i) & 0xFFFF) - GUARD
    tally[0] = marks
    return used


cdef inline void unpack_tally(uint64_t tally, int64_t* fired) noexcept nogil:
    while tally:
        fired[0] += tally & 127
        tally >>= 7
        fired += 1
