# A species' part in a step, and the lottery among all species.

from libc.float cimport DBL_MAX
from libc.stdint cimport int64_t

from ibm._core.program cimport LANES
from ibm._core.shared.heredity cimport Heredity
from ibm._core.shared.streams cimport Stream, share_of


cdef struct LifeCycle:  # a species' rules, and its part in the current step
    Heredity founding
    Heredity inheriting
    bint weighted_mating
    int64_t founders
    Group given  # the founders, unless they are drawn
    Values survival
    Values fecundity
    Stage* deferred  # the fecundity's, if a lottery may leave it unknown for most individuals
    bint bounded  # the fecundity is known by its ceiling alone, which then stands for everybody's
    Buffer survived  # [row], where survival differs between individuals
    double later_fecundity  # the total of this species and of all after it
    int64_t deaths
    int64_t births
    int64_t allotted  # sites, or candidates for them, in the latest draw
    int64_t copied  # children who are already there, as copies of their parents


cdef inline bint allot(LifeCycle* cycles, int species, Stream* stream, int64_t sites) noexcept nogil:
    """Shares out sites in proportion to total fecundity. False if the total overflows."""
    cdef double total, later = 0
    cdef int i
    for i in reversed(range(species)):
        later += cycles[i].fecundity.total
        cycles[i].later_fecundity = later
    if later > DBL_MAX:
        return False
    for i in range(species):
        cycles[i].allotted = 0
        if cycles[i].fecundity.total:
            total = cycles[i].later_fecundity
            later = cycles[i + 1].later_fecundity if i + 1 < species else 0
            cycles[i].allotted = share_of(stream, sites, cycles[i].fecundity.total / total, later / total)
            sites -= cycles[i].allotted
    return True


cdef inline int64_t fill_by_rejection(
    LifeCycle* cycles, Group* groups, int species, StageEvaluator evaluator, Stream* stream, int64_t vacant
) noexcept nogil:
    """Draws candidates by the ceilings, and works out the fecundity of those alone. Returns the sites left.

    It gives up once the rest promise to cost more than working out everybody's: 19 ns a try, against
    9 ns an individual and 16 ns a site. Whether a try succeeds says nothing of who wins, so that is exact.
    """
    cdef double rows = 0, tried = 0, won = 0
    cdef int64_t tries = min(vacant, 2 * LANES), needed, accepted
    cdef int i
    for i in range(species):
        rows += groups[i].length * cycles[i].bounded
    while rows and vacant and vacant * tried <= won * (rows / 2 + vacant):
        if not allot(cycles, species, stream, tries):
            break
        for i in range(species):
            needed = groups[i].length + cycles[i].copied + cycles[i].allotted
            if cycles[i].bounded and not reserve(&groups[i], needed):
                return vacant
        for i in range(species):
            accepted = cycles[i].allotted
            if cycles[i].bounded:
                accepted = _accept(&cycles[i], &groups[i], evaluator, stream)
            cycles[i].births += accepted
            vacant -= accepted
            won += accepted
        tried += tries
        tries = vacant
    return vacant


cdef inline int64_t _accept(LifeCycle* cycle, Group* group, StageEvaluator evaluator, Stream* stream) noexcept nogil:
    cdef int candidates[LANES]
    cdef double uniforms[LANES]
    cdef const double* values
    cdef Group members = group[0]
    cdef int64_t left = cycle.allotted, accepted = 0, first = members.length + cycle.copied
    cdef double ceiling = cycle.fecundity.highest
    cdef int i, count
    while left:
        count = min(left, LANES)
        draw_candidates(stream, members.length, count, candidates, uniforms)
        values = evaluator.sample(cycle.deferred, group, candidates, count)
        for i in range(count):
            move_row(&members, candidates[i], first + accepted)
            accepted += uniforms[i] * ceiling < values[i]
        left -= count
    cycle.copied += accepted
    return accepted
