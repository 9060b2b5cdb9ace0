# Prepares an epoch: a stretch in which candidates arrive at a constant rate, from one table of channels.

from ibm._core.world cimport World


# Sets world.status if the replicate cannot go on.
cdef void begin_epoch(World* world) noexcept nogil
