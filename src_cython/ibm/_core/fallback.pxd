# The slow way: bounds from the true rate of each individual, for cells that intervals cannot vouch for.

from ibm._core.world cimport World


cdef enum Cover:  # how well the bounds hold for the rest of the window; each is worse than the last
    VALID
    UNPROVEN  # the ceiling holds, but a rate may turn negative or NaN
    NO_CEILING


# Needs boxes with no slack, so that the next event ends the epoch. A bad rate fails the run.
cdef Cover use_true_rates(World* world, bint everywhere) noexcept nogil
