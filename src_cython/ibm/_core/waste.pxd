# Which cells' loose bounds waste the most work.

from ibm._core.world cimport World


# Sets each cell's score, from suspect rates alone or from the others. Returns the wasted candidates for each event.
cdef double score(World* world, bint only_suspects) noexcept nogil
