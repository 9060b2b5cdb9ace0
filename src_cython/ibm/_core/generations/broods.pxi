# Heredity for a whole brood, whose rows start as copies of their parents'.

from libc.math cimport log1p
from libc.stdint cimport int64_t

from ibm._core.shared.heredity cimport Heredity, TraitRule, _reflected, inherit
from ibm._core.shared.streams cimport Stream, normal, uniform


cdef inline void vary_brood(
    Heredity* heredity, Stream* stream, double* rows, int columns, int count, double now
) noexcept nogil:
    """If mates are needed, copies of their rows follow the brood's."""
    cdef double* child
    cdef int64_t i
    if heredity.needs_mate or heredity.mixing != NULL:
        for i in range(count):
            child = rows + i * columns
            inherit(heredity, stream, child, child + count * columns, now, child)
        return
    for i in range(heredity.traits):
        _mutate(&heredity.rules[i], stream, rows + i, columns, count)
    for i in range(count if heredity.born >= 0 else 0):
        rows[i * columns + heredity.born] = now


cdef inline void _mutate(
    TraitRule* rule, Stream* stream, double* values, int stride, int count
) noexcept nogil:
    """Rare mutants are found by geometric leaps, without a draw for each child."""
    cdef double chance = rule.mutation_probability, leap = 0
    cdef double log_unmutated = log1p(-chance) if 0 < chance < 0.2 else 0
    cdef int64_t child = 0 if chance > 0 else count
    while child < count:
        if log_unmutated:
            leap = log1p(-uniform(stream)) / log_unmutated
            if leap >= count - child:
                return
            child += <int64_t>leap
        if log_unmutated or chance == 1 or uniform(stream) < chance:
            values[child * stride] = _reflected(values[child * stride] + rule.step_sd * normal(stream), rule)
        child += 1
