# The events of a model in which every species is only a count.

from libc.stdint cimport int64_t, uint64_t

from ibm._core.program cimport Program, read_program
from ibm._core.shared.arena cimport Arena, allocate


cdef struct Formula:
    Program program
    int* species  # whose density each input is
    int index


cdef struct Change:
    int species
    int64_t amount


cdef struct RandomChange:  # a batch that may or may not arrive
    Change change
    Formula chance


cdef struct Reaction:
    Change first[2]  # most events are no more than these, which apply without a branch
    bint has_more
    int changes
    Change* change
    int random_changes
    RandomChange* random_change
    int actor  # an inflow's is the extra count, which is always 1
    int partner  # likewise, if there is none
    bint same_species
    double scale
    Formula rate


cdef struct Count:
    int64_t excess  # over `low`
    uint64_t width
    int64_t low


cdef inline int64_t count_of(Count* count) noexcept nogil:
    return count.low + count.excess


cdef inline bint apply(Count* counts, Change* change) noexcept nogil:
    """Returns whether the count has left its box."""
    cdef Count* count = &counts[change.species]
    count.excess += change.amount
    return <uint64_t>count.excess > count.width


cdef int read_formula(Formula* formula, object bytecode, int index, Arena* arena) except -1:
    read_program(&formula.program, bytecode, arena)
    formula.index = index
    formula.species = <int*>allocate(arena, formula.program.inputs, sizeof(int))
    for i, each in enumerate(bytecode.inputs):
        formula.species[i] = each.which
    return 0


cdef int read_reaction(Reaction* reaction, object process, int no_species, double size, Arena* arena) except -1:
    """`no_species` is the index of the extra count."""
    cdef RandomChange* random_change
    reaction.actor = no_species if process.actor < 0 else process.actor
    reaction.partner = no_species if process.partner < 0 else process.partner
    reaction.same_species = process.partner >= 0 and process.partner == process.actor
    reaction.scale = size if process.actor < 0 else 1 if process.partner < 0 else 1 / size
    read_formula(&reaction.rate, process.rate, process.formula, arena)
    net = {}
    for species, removed in zip((process.actor, process.partner), process.removes):
        if removed:
            net[species] = net.get(species, 0) - 1
    reaction.random_change = <RandomChange*>allocate(arena, len(process.arrivals), sizeof(RandomChange))
    for arrival in process.arrivals:
        if not arrival.chance.inputs and arrival.chance.constants == (1,):
            net[arrival.species] = net.get(arrival.species, 0) + arrival.count
        else:
            random_change = &reaction.random_change[reaction.random_changes]
            random_change.change = Change(arrival.species, arrival.count)
            read_formula(&random_change.chance, arrival.chance, arrival.formula, arena)
            reaction.random_changes += 1
    changes = [*net.items(), (no_species, 0), (no_species, 0)]
    for i in range(2):
        reaction.first[i] = Change(changes[i][0], changes[i][1])
    reaction.changes = max(0, len(net) - 2)
    reaction.change = <Change*>allocate(arena, reaction.changes, sizeof(Change))
    for i in range(reaction.changes):
        reaction.change[i] = Change(changes[i + 2][0], changes[i + 2][1])
    reaction.has_more = reaction.changes or reaction.random_changes
    return 0
