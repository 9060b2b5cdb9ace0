# Bounds on every rate, valid while the state stays in its boxes, hulls and window.

from ibm._core.world cimport Formula, Input, Member, Process, World


cdef void set_boxes(World* world, double slack) noexcept nogil
cdef void load_bounds(World* world, Formula* formula, Member* members) noexcept nogil
# Returns whether some cell is suspect.
cdef bint bound_rates(World* world) noexcept nogil


cdef inline Member anyone_in(int cell) noexcept nogil:
    cdef Member member
    member.row = NULL
    member.cell = cell
    member.slot = 0
    return member


cdef inline void seat_for_sum(Input* input, Member* members, Member* inner) noexcept nogil:
    """The seats inside a sum, all but that of its member."""
    inner[0] = members[input.seat] if input.seat >= 0 else anyone_in(0)
    inner[2] = members[input.second] if input.second >= 0 else anyone_in(-1)


cdef inline double ceiling_of(Process* process, int cell) noexcept nogil:
    """The rate of its candidates in one cell."""
    return process.actor.cell[cell].high * process.scale * process.bounds[cell].high
