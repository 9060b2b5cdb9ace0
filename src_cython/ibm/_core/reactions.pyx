"""Reads a process of a plan as a reaction."""

from ibm._core.arena cimport allocate
from ibm._core.program cimport read_program


cdef int read_formula(Formula* formula, object bytecode, int index, Arena* arena) except -1:
    read_program(&formula.program, bytecode, arena)
    formula.index = index
    formula.species = <int*>allocate(arena, formula.program.inputs, sizeof(int))
    for i, each in enumerate(bytecode.inputs):
        formula.species[i] = each.which
    return 0


cdef int read_reaction(Reaction* reaction, object process, int nobody, double size, Arena* arena) except -1:
    reaction.actor = nobody if process.actor < 0 else process.actor
    reaction.partner = nobody if process.partner < 0 else process.partner
    reaction.same_species = process.partner >= 0 and process.partner == process.actor
    reaction.scale = size if process.actor < 0 else 1 if process.partner < 0 else 1 / size
    read_formula(&reaction.rate, process.rate, process.formula, arena)
    net = {}
    for species, removed in zip((process.actor, process.partner), process.removes):
        if removed:
            net[species] = net.get(species, 0) - 1
    reaction.gamble = <Gamble*>allocate(arena, len(process.arrivals), sizeof(Gamble))
    for arrival in process.arrivals:
        if not arrival.chance.inputs and arrival.chance.constants == (1,):
            net[arrival.species] = net.get(arrival.species, 0) + arrival.count
        else:
            reaction.gamble[reaction.gambles].change = Change(arrival.species, arrival.count)
            read_formula(&reaction.gamble[reaction.gambles].chance, arrival.chance, arrival.formula, arena)
            reaction.gambles += 1
    changes = [*net.items(), (nobody, 0), (nobody, 0)]
    for i in range(2):
        reaction.first[i] = Change(changes[i][0], changes[i][1])
    reaction.changes = max(0, len(net) - 2)
    reaction.change = <Change*>allocate(arena, reaction.changes, sizeof(Change))
    for i in range(reaction.changes):
        reaction.change[i] = Change(changes[i + 2][0], changes[i + 2][1])
    reaction.has_more = reaction.changes or reaction.gambles
    return 0
