# The tree that sorts one species' individuals into cells.

from ibm._core.world cimport Population, World


cdef void merge(World* world, Population* population) noexcept nogil
cdef void split(World* world, Population* population, int index) noexcept nogil
cdef void build_shortcut(Population* population) noexcept nogil
