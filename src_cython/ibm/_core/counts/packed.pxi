# For a few species and events, all counts fit in the lanes of one word, and the events' tallies in another.
# A sure event is then two additions and one test.

from libc.stdint cimport int64_t, uint16_t, uint64_t


cdef enum:
    PACKED_SPECIES = 4  # of 16 bits each
    PACKED_EVENTS = 9  # of 7 bits each, which hold a block's worth
    PACKED_REACH = 4000  # the most that a box may reach either side, or an event may change a count
    GUARD = 0x8000  # a lane's top bit, which a negative excess clears


cdef struct Packed:
    bint usable
    uint64_t moves[PACKED_EVENTS + 1]
    uint64_t marks[PACKED_EVENTS + 1]  # 0 for an entry that needs more than a move


cdef inline void pack_reactions(Packed* packed, Reaction* reactions, int events, int species) noexcept nogil:
    cdef int i, j
    packed.usable = species <= PACKED_SPECIES and events <= PACKED_EVENTS
    for i in range(events if packed.usable else 0):
        packed.marks[i] = 0 if reactions[i].has_more else <uint64_t>1 << 7 * i
        for j in range(2):
            if not -PACKED_REACH <= reactions[i].first[j].amount <= PACKED_REACH:
                packed.marks[i] = 0
            elif reactions[i].first[j].species < species:
                packed.moves[i] += <uint64_t>reactions[i].first[j].amount << 16 * reactions[i].first[j].species


cdef inline int fire_packed(
    Packed* packed, Count* counts, int species, const uint16_t* table, const uint16_t* draws, int used, int due,
    uint64_t* tally,
) noexcept nogil:
    """Fires plain entries from `used` on, and returns the first that is special, or would leave the box."""
    cdef uint64_t guards = 0x8000800080008000ULL, position = guards, mirror = 2 * guards, moved, marks = tally[0]
    cdef int i, which
    for i in range(species):
        position += <uint64_t>counts[i].excess << 16 * i
        mirror += counts[i].width << 16 * i
    while used < due:
        which = table[draws[used]]
        moved = position + packed.moves[which]
        if not packed.marks[which] or moved & (mirror - moved) & guards != guards:
            break
        position = moved
        marks += packed.marks[which]
        used += 1
    for i in range(species):
        counts[i].excess = <int64_t>((position >> 16 * i) & 0xFFFF) - GUARD
    tally[0] = marks
    return used


cdef inline void unpack_tally(uint64_t tally, int64_t* fired) noexcept nogil:
    while tally:
        fired[0] += tally & 127
        tally >>= 7
        fired += 1
