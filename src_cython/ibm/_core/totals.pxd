# The value of a sum for one individual in the present state: enclosed, or taken over every member.

from ibm._core.intervals cimport Interval
from ibm._core.world cimport Member, Sum, World


cdef Interval enclose_by_counts(World* world, Sum* sum, Member* inner) noexcept nogil
cdef Interval enclose_by_cells(World* world, Sum* sum, Member* inner) noexcept nogil
# For a sum with no sums inside it.
cdef double sum_in_lanes(World* world, Sum* sum, Member* inner) noexcept nogil
