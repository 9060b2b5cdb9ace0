from libc.stdint cimport int64_t, uint64_t

from ibm._core.engine cimport Engine, Status
from ibm._core.groups cimport Group, Values
from ibm._core.lives cimport Life
from ibm._core.stages cimport Buffer, Calculator
from ibm._core.streams cimport Stream


cdef class Generations(Engine):
    cdef object plan
    cdef object weather
    cdef readonly object failure  # what Python raised while it drew the weather
    cdef const double[:, ::1] forecast  # [step, variable]
    cdef int forecast_used
    cdef int variables
    cdef uint64_t seed
    cdef uint64_t replicate
    cdef Calculator calculator
    cdef Group* groups
    cdef Life* lives
    cdef Buffer cumulative
    cdef Stream stream
    cdef bint lottery
    cdef double size
    cdef int64_t max_individuals
    cdef int64_t now

    cdef int64_t total(self) noexcept nogil
    # A step is `next_weather` and then `step`.
    cdef Status next_weather(self) noexcept nogil
    cdef Status step(self) noexcept nogil
    # For a species kept as cohorts: newborns like the model's founders.
    cdef bint add_cohort(self, int species, int64_t count) noexcept nogil
    cdef Status _forecast(self) noexcept
    cdef bint _read(self, int formula, double limit, Values* values) noexcept nogil
    cdef bint _fail(self, int formula, int64_t row, double value) noexcept nogil
    cdef Status _read_fecundity(self, int species, bint in_full) noexcept nogil
    cdef Status _draw_births(self, int64_t survivors) noexcept nogil
    cdef bint _breed(self, Group* group, Life* life) noexcept nogil
