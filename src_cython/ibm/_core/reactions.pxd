# The events of a model in which every species is only a count.

from libc.stdint cimport int64_t, uint64_t

from ibm._core.arena cimport Arena
from ibm._core.program cimport Program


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


cdef struct Count:
    int64_t excess  # over `low`
    uint64_t width
    int64_t low


# `nobody` is the index of the extra count.
cdef int read_reaction(Reaction* reaction, object process, int nobody, double size, Arena* arena) except -1


cdef inline int64_t count_of(Count* count) noexcept nogil:
    return count.low + count.excess


cdef inline bint apply(Count* counts, Change* change) noexcept nogil:
    """Returns whether the count has left its box."""
    cdef Count* count = &counts[change.species]
    count.excess += change.amount
    return <uint64_t>count.excess > count.width
