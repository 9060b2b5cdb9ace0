"""The discrete-time engine.

A species whose members differ in age at most is kept as cohorts, at a cost that does not depend on their
size. The offspring of a species are counted first, and then each draws its parents in proportion to
fecundity. That is the same as a Poisson number for each parent.
"""

import numpy as np

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from ibm._core.engine cimport BAD_VALUE, EXTINCT, OUT_OF_MEMORY, RUNNING, STOPPED, TOO_LARGE, Engine, Status
from ibm._core.shared.arena cimport allocate
from ibm._core.shared.heredity cimport Heredity, inherit, read_heredity
from ibm._core.shared.streams cimport CHOICES, Stream, new_stream, poisson

include "generations/groups.pxi"
include "generations/broods.pxi"
include "generations/stages.pxi"
include "generations/lives.pxi"
include "generations/rarity.pxi"


cdef _read_founders(Group* given, plan):
    rows, counts = plan.founders.rows, []
    if plan.counted:
        rows, counts = np.unique(rows, axis=0, return_counts=True)
    cdef const double[::1] values = np.ascontiguousarray(rows, np.float64).ravel()
    given[0] = Group(plan.columns, plan.counted, plan.founders.count, len(rows), 0, NULL, NULL)
    if not reserve(given, given.length):
        raise MemoryError()
    memcpy(given.rows, &values[0], len(values) * sizeof(double))
    for row, count in enumerate(counts):
        given.counts[<int64_t>row] = count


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

    def __init__(self, plan):
        super().__init__(len(plan.groups), 2 * len(plan.groups))
        cdef Life* life
        cdef int i
        self.plan = plan
        self.variables = plan.variables
        self.lottery = plan.lottery
        self.size = round(plan.system_size) if plan.lottery else plan.system_size
        self.max_individuals = plan.max_individuals
        self.calculator = Calculator(plan.stages)
        self.groups = <Group*>allocate(&self.arena, self.species_count, sizeof(Group))
        self.lives = <Life*>allocate(&self.arena, self.species_count, sizeof(Life))
        for i, each in enumerate(plan.groups):
            self.groups[i].columns = each.columns
            self.groups[i].counted = each.counted
            life = &self.lives[i]
            life.weighted_mating = each.weighted_mating
            life.founders = each.founders.count
            read_heredity(&life.founding, each.founding, &self.arena)
            read_heredity(&life.inheriting, each.inheriting, &self.arena)
            if each.founders.rows is not None and each.founders.count and each.columns:
                _read_founders(&life.given, each)
            if each.deferred_stage >= 0:
                life.deferred = &self.calculator.stages[<int>each.deferred_stage]
                life.deferred.deferred = True

    def __dealloc__(self):
        cdef int i
        for i in range(self.species_count if self.lives else 0):
            free_group(&self.groups[i])
            free_group(&self.lives[i].given)
            free(self.lives[i].spared.data)
        free(self.cumulative.data)

    def run(self, seed, replicates, times, record, observer=None):
        self.plan.require_weather(max(times))
        ended = super().run(seed, replicates, times, record, observer)
        if self.failure is not None:
            raise self.failure
        return ended

    def counts(self):
        return [self.groups[i].total for i in range(self.species_count)]

    def individuals(self, int species):
        cdef Group* group = &self.groups[species]
        if not group.columns:
            return None
        if not group.length:
            return np.empty((0, group.columns))
        rows = np.array(<double[:group.length, :group.columns]>group.rows)
        return rows.repeat(<int64_t[:group.length]>group.counts, axis=0) if group.counted else rows

    cdef Status start(self, uint64_t seed, uint64_t replicate) noexcept nogil:
        cdef Group* group
        cdef Life* life
        cdef int64_t row, total = 0
        cdef bint enough
        cdef int i
        self.seed, self.replicate = seed, replicate
        self.stream = new_stream(seed, replicate, CHOICES)
        self.now = 0
        self.forecast_used = -1
        for i in range(self.species_count):
            total += self.lives[i].founders
        if total > self.max_individuals:
            return TOO_LARGE
        for i in range(self.species_count):
            group, life = &self.groups[i], &self.lives[i]
            group.length = group.total = 0
            if life.given.length:
                enough = copy_group(&life.given, group)
            else:
                enough = self.add_cohort(i, life.founders) if group.counted else reserve(group, life.founders)
            if not enough:
                return OUT_OF_MEMORY
            if not (life.given.length or group.counted):
                group.length = group.total = life.founders
                for row in range(life.founders):
                    inherit(&life.founding, &self.stream, NULL, NULL, 0, row_of(group, row))
        return RUNNING if total else EXTINCT

    cdef Status advance(self, double until) noexcept nogil:
        cdef Status status = RUNNING
        while status == RUNNING and self.now + 1 <= until:
            status = self.next_weather()
            if status == RUNNING:
                status = self.step()
        return status

    cdef int64_t count(self, int species) noexcept nogil:
        return self.groups[species].total

    cdef int64_t total(self) noexcept nogil:
        cdef int64_t total = 0
        cdef int i
        for i in range(self.species_count):
            total += self.groups[i].total
        return total

    cdef void measure(self, double* moments) noexcept nogil:
        cdef Group* group
        cdef double first, mean, squares
        cdef int64_t row
        cdef int i, trait
        for i in range(self.species_count):
            group = &self.groups[i]
            for trait in range(self.lives[i].founding.traits):
                moments[0] = moments[1] = NAN
                if group.total:
                    first, mean, squares = group.rows[trait], 0, 0
                    for row in range(group.length):  # cohorts are all alike, so each may count as one
                        mean += row_of(group, row)[trait] - first
                    mean = first + mean / group.length
                    for row in range(group.length):
                        squares += (row_of(group, row)[trait] - mean) * (row_of(group, row)[trait] - mean)
                    moments[0], moments[1] = mean, squares / group.length
                moments += 2

    cdef Status next_weather(self) noexcept nogil:
        """A step is `next_weather` and then `step`."""
        cdef Status status = STOPPED if self.ledger.stop else RUNNING
        cdef int i
        if not self.variables or status != RUNNING:
            return status
        if self.forecast_used < 0 or self.forecast_used == self.forecast.shape[0]:
            with gil:
                status = self._forecast()
            if status != RUNNING:
                return status
        for i in range(self.variables):
            self.calculator.scalars[COUNTS + self.species_count + i] = self.forecast[self.forecast_used, i]
        self.forecast_used += 1
        return RUNNING

    cdef Status _forecast(self) noexcept:
        try:
            if self.forecast_used < 0:
                self.weather = self.plan.weather(self.seed, self.replicate)
            self.forecast = self.weather.take(min(128 + 2 * self.now, 4096))
        except BaseException as failure:
            self.failure = failure
            return STOPPED
        self.forecast_used = 0
        return RUNNING

    cdef Status step(self) noexcept nogil:
        cdef Group* group
        cdef Life* life
        cdef int64_t survivors = 0
        cdef bint lived
        cdef int i
        self.calculator.scalars[TIME] = self.now
        self.calculator.scalars[SIZE] = self.size
        for i in range(self.species_count):
            self.calculator.scalars[COUNTS + i] = self.groups[i].total
        cdef Status status = self.calculator.run(self.groups, &self.ledger.stop)
        if status != RUNNING:
            return status
        for i in range(self.species_count):
            group, life = &self.groups[i], &self.lives[i]
            status = self._read_fecundity(i, False) if self._read(2 * i, 1, &life.survival) else BAD_VALUE
            if status != RUNNING:
                return status
            if life.survival.stride and room(&life.spared, group.length) == NULL:
                return OUT_OF_MEMORY
            life.deaths = draw_deaths(group, &self.stream, &life.survival, <char*>life.spared.data)
            survivors += group.total - life.deaths
        status = self._draw_births(survivors)
        if status != RUNNING:
            return status
        self.now += 1
        for i in range(self.species_count):
            group, life = &self.groups[i], &self.lives[i]
            lived = group.total > 0
            if not (self.add_cohort(i, life.births) if group.counted else self._breed(group, life)):
                return OUT_OF_MEMORY
            self.ledger.fired[2 * i] += life.births
            self.ledger.fired[2 * i + 1] += life.deaths
            if lived and not group.total:
                self.ledger.vanished[i] = self.now
        return RUNNING if self.total() else EXTINCT

    cdef bint _read(self, int formula, double limit, Values* values) noexcept nogil:
        """Takes a survival or a fecundity from the calculator. False if it is out of range for anybody."""
        cdef Slot* slot = &self.calculator.vitals[formula]
        cdef Group* group = &self.groups[formula // 2]
        cdef double lowest = 0
        cdef int64_t row
        values.stride = slot.store != SCALAR
        values.total = 0
        if not group.total:
            return True
        if values.stride:
            values.each = <double*>self.calculator.arrays[slot.place].data
            ibm_extremes(group.length, values.each, &values.total, &lowest, &values.highest)
        else:
            values.each = &self.calculator.scalars[slot.place]
            lowest = values.highest = values.each[0]
            values.total = lowest * group.total
        if values.stride and group.counted:
            values.total = 0
            for row in range(group.length):
                values.total += values.each[row] * size_of(group, row)
        if lowest >= 0 and values.highest <= limit and values.total == values.total:
            return True
        for row in range(group.length):
            if not 0 <= values.each[row * values.stride] <= limit:
                return self._fail(formula, row, values.each[row * values.stride])
        return True

    cdef bint _fail(self, int formula, int64_t row, double value) noexcept nogil:
        cdef Group* group = &self.groups[formula // 2]
        self.ledger.fault.formula = formula
        self.ledger.fault.value = value
        self.ledger.fault.time = self.now
        memcpy(self.ledger.fault.actor, row_of(group, row), group.columns * sizeof(double))
        return False

    cdef Status _read_fecundity(self, int species, bint in_full) noexcept nogil:
        cdef Group* group = &self.groups[species]
        cdef Life* life = &self.lives[species]
        life.bounded = False
        if life.deferred and not in_full and group.length > 4 * BROOD:
            life.fecundity.highest = self.calculator.ceiling(life.deferred, group)
            life.fecundity.total = life.fecundity.highest * group.length
            life.bounded = life.fecundity.highest >= 0
        if life.bounded:
            return RUNNING
        if life.deferred and self.calculator.run_stage(life.deferred, self.groups, NULL) != RUNNING:
            return OUT_OF_MEMORY
        return RUNNING if self._read(2 * species + 1, DBL_MAX, &life.fecundity) else BAD_VALUE

    cdef Status _draw_births(self, int64_t survivors) noexcept nogil:
        cdef int64_t vacant = max(<int64_t>self.size - survivors, 0) if self.lottery else 0
        cdef Life* lives = self.lives
        cdef Status status = RUNNING
        cdef int i, most = 0, species = self.species_count
        for i in range(species):
            lives[i].births = lives[i].copied = 0
        vacant = fill_by_rejection(lives, self.groups, species, self.calculator, &self.stream, vacant)
        for i in range(species):
            if vacant and lives[i].bounded:
                status = max(status, self._read_fecundity(i, True))
            most = i if lives[i].fecundity.total > lives[most].fecundity.total else most
        if status != RUNNING:
            return status
        if vacant and not allot(lives, species, &self.stream, vacant):
            self._fail(2 * most + 1, 0, INFINITY)
            return BAD_VALUE
        for i in range(species):
            if self.lottery:
                lives[i].births += lives[i].allotted if vacant else 0
            elif lives[i].fecundity.total < 1e18:
                lives[i].births = poisson(&self.stream, lives[i].fecundity.total)
            else:
                return TOO_LARGE
            survivors += lives[i].births
            if survivors > self.max_individuals:
                return TOO_LARGE
        return RUNNING

    cdef bint add_cohort(self, int species, int64_t count) noexcept nogil:
        """For a species kept as cohorts: newborns like the model's founders."""
        cdef Group* group = &self.groups[species]
        cdef Heredity* founding = &self.lives[species].founding
        if not reserve(group, group.length + 1):
            return False
        if founding.born >= 0 or not group.length:
            inherit(founding, &self.stream, NULL, NULL, self.now, row_of(group, group.length))
            group.counts[group.length] = 0
            group.length += 1
        group.counts[group.length - 1] += count
        drop_empty_cohorts(group)
        return True

    cdef bint _breed(self, Group* group, Life* life) noexcept nogil:
        """The newborn take the place of the dead, who may still have been their parents."""
        cdef Values* appeal = &life.fecundity if life.weighted_mating else NULL
        cdef char* spared = <char*>life.spared.data if life.survival.stride else NULL
        cdef double* cumulative = NULL
        cdef double running = 0
        cdef int64_t row, first = group.length + life.copied, last = group.length + life.births
        cdef int count
        if not reserve(group, last + BROOD):
            return False
        cdef double* copies = row_of(group, group.length)
        vary_brood(&life.inheriting, &self.stream, copies, group.columns, life.copied, self.now)
        if first < last and is_steep(group, &life.fecundity):
            cumulative = <double*>room(&self.cumulative, group.length * sizeof(double))
            if cumulative == NULL:
                return False
            for row in range(group.length):
                running += life.fecundity.each[row]
                cumulative[row] = running
        while first < last:
            count = min(last - first, BROOD)
            copy_drawn_rows(group, &self.stream, &life.fecundity, cumulative, count, first)
            if life.inheriting.needs_mate:
                copy_drawn_rows(group, &self.stream, appeal, cumulative, count, first + count)
            vary_brood(&life.inheriting, &self.stream, row_of(group, first), group.columns, count, self.now)
            first += count
        replace_dead(group, &self.stream, spared, life.deaths, life.births)
        return True
