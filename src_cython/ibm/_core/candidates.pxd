# Candidates are drawn in batches, ahead of their time. Those left when an epoch ends were never looked at.

from ibm._core.world cimport Member, Process, World


cdef void draw_candidates(World* world) noexcept nogil
# The estimate of the rate for a candidate whose doubt was foreseen in this lane.
cdef double foreseen_rate(World* world, Process* process, Member* members, int lane) noexcept nogil
