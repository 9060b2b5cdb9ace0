# Finds events that pile up at one instant, so that time would never pass it. docs/engine.md gives the rules.

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN

# A burst that spends itself, such as a cull at a huge rate, has a few events for each individual.
cdef double BURST = 1e7
cdef double BURST_EACH = 16
cdef double BURST_GROWTH = 1e8  # the default max_individuals, so that an explosion ends as too large
cdef double HOPELESS = 1e11  # events still to come
cdef double SHRINKAGE = 0.99  # exponential growth gives 1, and a rate of 1 / (1 - t)^2 gives 0.5
cdef double SPEED_UP = 1.5  # of each individual in a doubling; a pole gives over 2


cdef void start_watch(Watch* watch, double end) noexcept nogil:
    watch.end = end
    watch.time = watch.piled = watch.doubled = watch.doubling = watch.pace_each = watch.suspect_until = 0
    watch.instant = NAN


cdef void watch_resolution(Watch* watch, double now, double events, double individuals) noexcept nogil:
    """Looks for a long run of events that are closer than neighbouring floats."""
    cdef double elapsed = now - watch.time
    if elapsed >= events * now * DBL_EPSILON or elapsed * HOPELESS > events * (watch.end - now):
        watch.piled = 0
        return
    watch.crowd = max(watch.crowd, min(individuals, BURST_GROWTH)) if watch.piled else individuals
    watch.piled += events
    if watch.piled > BURST + BURST_EACH * watch.crowd:
        watch.instant = now


cdef void watch_doubling(Watch* watch, double now, double events, double individuals) noexcept nogil:
    """Events that double in ever less time may be nearing a pole of their rate. The engine looks for it."""
    cdef double doubling = now - watch.doubled
    cdef double pace_each = watch.pace / (individuals + 100)  # which steadies it where there are few
    cdef bint quicker = doubling < SHRINKAGE * watch.doubling and pace_each > SPEED_UP * watch.pace_each
    if quicker and watch.was_quicker and events > BURST + BURST_EACH * individuals:
        watch.suspect_from = now + individuals / watch.pace  # before that, the actors may just be used up
        watch.suspect_until = min(watch.end, now + doubling / (1 - SHRINKAGE))
    watch.doubled = now
    watch.doubling = doubling
    watch.pace_each = pace_each
    watch.was_quicker = quicker
