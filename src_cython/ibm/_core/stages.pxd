# Runs the stages of ibm.simulation.compiler.stages, which work out every formula of a step.

from libc.stdint cimport int64_t

from ibm._core.arena cimport Arena
from ibm._core.engine cimport Status
from ibm._core.groups cimport Group
from ibm._core.program cimport Program


cdef extern from "extremes.h" nogil:
    void ibm_extremes(int64_t count, const double* values, double* total, double* lowest, double* highest)


cdef enum:  # the first scalars; the weather follows the counts
    TIME
    SIZE
    COUNTS


cdef enum Store:
    SCALAR
    ARRAY
    COLUMN


cdef enum Kind:
    ONCE
    EACH
    TOTAL
    PAIRS


cdef struct Slot:
    Store store
    int place
    bint outer


cdef struct Stage:
    Kind kind
    int species
    int outer
    int target
    bint deferred  # `run` leaves it out
    Slot* inputs
    Program program


cdef struct Buffer:
    void* data
    size_t size


cdef struct Distinct:  # a group's different rows
    int length
    int* first  # [different row]: where it is first found
    double* sizes  # [different row]: how many individuals have it
    int* kinds  # [row]: which different row it is
    Buffer memory


cdef class Calculator:
    cdef Arena arena
    cdef int length
    cdef int array_count
    cdef Stage* stages
    cdef Slot* vitals  # [2 * species], survival and then fecundity
    cdef double* scalars
    cdef Buffer* arrays
    cdef Distinct members
    cdef Distinct owners

    cdef Status run(self, Group* groups, volatile bint* stop) noexcept nogil
    cdef Status run_stage(self, Stage* stage, Group* groups, volatile bint* stop) noexcept nogil
    # For a stage that reads scalars and columns alone: a bound on its values, or -1 if one may be invalid.
    cdef double ceiling(self, Stage* stage, Group* group) noexcept nogil
    # After `ceiling`, its values for up to LANES rows.
    cdef const double* sample(self, Stage* stage, Group* group, const int* rows, int count) noexcept nogil
    cdef void _fill(
        self, Stage* stage, Group* group, int64_t first, const int* rows, int count
    ) noexcept nogil
    cdef const double* _source(self, Slot* slot, Group* group, int* stride) noexcept nogil
    cdef Status _pairs(self, Stage* stage, Group* groups, volatile bint* stop) noexcept nogil


cdef void* room(Buffer* buffer, size_t size) noexcept nogil
