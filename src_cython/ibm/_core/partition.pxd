# Cuts each species into cells, finely where that saves the most work.

from ibm._core.world cimport World


cdef bint partition_is_due(World* world) noexcept nogil
cdef void partition(World* world) noexcept nogil
