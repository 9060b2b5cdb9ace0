# Chooses between fine cells, coarse cells and kept sums, by the work that each costs for an event.
# Another method takes over once the work that it might have saved would pay for the change.

from libc.math cimport INFINITY

cdef double STRETCH = 2e4  # the least work that says anything about a method
cdef double CHEAP = 250  # for an event: no other method could do much better
cdef double UNTRIED = 1200  # what an event is hoped to cost, by a method that has not run
cdef double CURIOSITY = 0.01  # the share of all work that goes towards trying each other method again


cdef double cost_of_keeping(World* world, double* setup) noexcept nogil:
    """For an event, which is taken to add or remove one individual of a species in proportion to its count."""
    cdef Sum* sum
    cdef double own, cost = 0, begun = world.work
    cdef bint surveys = world.work > world.choice.next_survey
    cdef int i
    setup[0] = 0
    for i in range(world.sum_count):
        sum = &world.sums[i]
        if sum.keepable:
            if surveys:
                survey(world, sum, 0)
            own = sum.focal.count * cost_of_terms(sum, sum.target.count * bins_in(sum, OTHER).share)
            setup[0] += own
            cost += sum.target.count * cost_of_terms(sum, sum.focal.count * bins_in(sum, FOCAL).share)
            cost += 0 if sum.symmetric else own / 2
    if surveys:
        world.choice.next_survey = world.work + (world.work - begun) / CURIOSITY
    return 150 + cost / (individuals_in_cells(world) + 1) if setup[0] else INFINITY


cdef double cost_of_fine_cells(World* world) noexcept nogil:
    """Of growing them, at a guess."""
    cdef Sum* sum
    cdef double entries, cost = 0
    cdef int i
    for i in range(world.sum_count):
        sum = &world.sums[i]
        entries = min(1 + sum.focal.count / 8.0, MAX_CELLS) * min(1 + sum.target.count / 8.0, MAX_CELLS)
        cost += 2 * entries * STEP_COST * sum.body.program.length
    return cost


cdef void begin_stretch(World* world) noexcept nogil:
    world.choice.began = world.work
    world.choice.events = world.events


cdef void change_method(World* world, int method) noexcept nogil:
    cdef Choice* choice = &world.choice
    cdef double begun = world.work
    cdef int i
    world.method = <Method>method
    partition(world)
    choice.setup[method] = world.work - begun
    choice.recent_work = choice.recent_events = 0
    for i in range(<int>METHODS):
        choice.regret[i] = 0
    begin_stretch(world)


cdef void choose_first_method(World* world) noexcept nogil:
    cdef Choice* choice = &world.choice
    cdef int i
    for i in range(<int>METHODS):
        choice.cost[i] = choice.setup[i] = 0
        choice.individuals[i] = 1
    choice.next_survey = -1
    change_method(world, choice.forced if 0 <= choice.forced < METHODS else choice.first)


cdef int better_method(World* world, double spent, double events) noexcept nogil:
    """After a stretch of so much work and so many events. It may be the present one."""
    cdef Choice* choice = &world.choice
    cdef double hoped, setup, least = INFINITY, present = choice.cost[<int>world.method]
    cdef double growth, individuals = individuals_in_cells(world)
    cdef int method, best = world.method
    for method in range(<int>METHODS):
        if method == <int>world.method:
            continue
        growth = max(1.0, individuals / choice.individuals[method])  # bounds that are loose get ever looser
        hoped, setup = choice.cost[method] * growth, choice.setup[method] * growth
        if method == KEPT:
            hoped = cost_of_keeping(world, &setup)
            if hoped > present:
                continue
            hoped = max(hoped, choice.cost[method])
        elif not hoped:
            hoped = UNTRIED
            setup = cost_of_fine_cells(world) if method == FINE else 50.0 * individuals_in_cells(world)
        choice.regret[method] += max(CURIOSITY * spent, spent - 1.3 * hoped * events)
        if choice.regret[method] > STRETCH + setup + choice.setup[<int>world.method] and hoped < least:
            least, best = hoped, method
    return best


cdef bint reconsider_method(World* world) noexcept nogil:
    """Returns whether it has changed, and the cells with it."""
    cdef Choice* choice = &world.choice
    cdef double spent = world.work - choice.began, events = world.events - choice.events
    cdef int method = world.method
    if choice.forced == METHODS and events > 2:
        method = (method + 1) % METHODS
    elif choice.forced < 0 and spent > STRETCH + choice.setup[method] / 4:
        begin_stretch(world)
        choice.recent_work = 0.8 * choice.recent_work + spent
        choice.recent_events = 0.8 * choice.recent_events + events
        choice.cost[method] = choice.recent_work / (choice.recent_events + 1)
        choice.individuals[method] = individuals_in_cells(world) + 1
        if choice.cost[method] > CHEAP and individuals_in_cells(world):
            method = better_method(world, spent, events)
    if method == <int>world.method:
        return False
    change_method(world, method)
    return True
