# Settles whether a formula exceeds a threshold, as cheaply as can be done exactly.

from libc.stdint cimport int64_t

from ibm._core.engine cimport Status
from ibm._core.world cimport Formula, Member, Population, World


cdef double true_value(World* world, Formula* formula, Member* members) noexcept nogil
# For a threshold drawn evenly from the formula's bounds, it is true as often as `threshold < true_value`.
cdef bint exceeds(World* world, Formula* formula, Member* members, double threshold) noexcept nogil
cdef void fail(World* world, Status status, Formula* formula, Member* members, double value) noexcept nogil


cdef inline Member member_at(Population* population, int cell, int64_t slot) noexcept nogil:
    cdef Member member
    member.row = population.cell[cell].rows + slot * population.columns
    member.cell = cell
    member.slot = slot
    return member
