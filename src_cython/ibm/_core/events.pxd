# Tries a candidate, and carries out an event of any shape.

from ibm._core.world cimport Member, Process, World


# With the actor in its seat, draws the partner if there is one, and decides whether the event happens.
# `above` is how much of the actor's rate is already accounted for.
cdef bint attempt(World* world, Process* process, Member* members, double above) noexcept nogil
cdef void fire(World* world, Process* process, Member* members) noexcept nogil
