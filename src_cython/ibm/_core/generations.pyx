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

from ibm._core.engine cimport BAD_VALUE, EXTINCT, OUT_OF_MEMORY, RUNNING, STOPPED, TOO_LARGE, Engine, Rows, Status
from ibm._core.shared.arena cimport allocate
from ibm._core.shared.heredity cimport Heredity, inherit, read_heredity
from ibm._core.shared.streams cimport CHOICES, Stream, new_stream, poisson

include "generations/groups.pxi"
include "generations/broods.pxi"
include "generations/stages.pxi"
include "generations/life_cycles.pxi"
include "generations/invasion.pxi"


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


cdef class GenerationsEngine(Engine):
    cdef object plan
    cdef object environment
    cdef readonly object failure  # what Python raised while it drew the environment
    cdef const double[:, ::1] conditions  # [step, variable]
    cdef int conditions_used
    cdef int variables
    cdef uint64_t seed
    cdef uint64_t replicate
    cdef StageEvaluator evaluator
    cdef Group* groups
    cdef LifeCycle* cycles
    cdef Buffer cumulative
    cdef Stream stream
    cdef bint lottery
    cdef double size
    cdef int64_t max_individuals
    cdef int64_t now

    def __init__(self, plan):
        super().__init__(len(plan.groups), 2 * len(plan.groups))
        cdef LifeCycle* cycle
        cdef int i
        self.plan = plan
        self.variables = plan.variables
        self.lottery = plan.lottery
        self.size = round(plan.system_size) if plan.lottery else plan.system_size
        self.max_individuals = plan.max_individuals
        self.evaluator = StageEvaluator(plan.stages)
        self.groups = <Group*>allocate(&self.arena, self.species_count, sizeof(Group))
        self.cycles = <LifeCycle*>allocate(&self.arena, self.species_count, sizeof(LifeCycle))
        for i, each in enumerate(plan.groups):
            self.groups[i].columns = each.columns
            self.groups[i].counted = each.counted
            cycle = &self.cycles[i]
            cycle.weighted_mating = each.weighted_mating
            cycle.founders = each.founders.count
            read_heredity(&cycle.founding, each.founding, &self.arena)
            read_heredity(&cycle.inheriting, each.inheriting, &self.arena)
            if each.founders.rows is not None and each.founders.count and each.columns:
                _read_founders(&cycle.given, each)
            if each.deferred_stage >= 0:
                cycle.deferred = &self.evaluator.stages[<int>each.deferred_stage]
                cycle.deferred.deferred = True

    def __dealloc__(self):
        cdef int i
        for i in range(self.species_count if self.cycles else 0):
            free_group(&self.groups[i])
            free_group(&self.cycles[i].given)
            free(self.cycles[i].survived.data)
        free(self.cumulative.data)

    def run(self, seed, replicates, times, record, observer=None, observables=None):
        self.plan.require_weather(max(times))
        ended = super().run(seed, replicates, times, record, observer, observables)
        if self.failure is not None:
            raise self.failure
        return ended

    def counts(self):
        return [self.groups[i].total for i in range(self.species_count)]

    cdef bint block(self, int species, int index, Rows* found) noexcept nogil:
        cdef Group* group = &self.groups[species]
        found[0] = Rows(group.rows, group.length, group.columns, group.columns, NULL)
        if group.counted:
            found.copies = group.counts
        return group.columns and not index

    cdef Status start(self, uint64_t seed, uint64_t replicate) noexcept nogil:
        cdef Group* group
        cdef LifeCycle* cycle
        cdef int64_t row, total = 0
        cdef bint enough
        cdef int i
        self.seed, self.replicate = seed, replicate
        self.stream = new_stream(seed, replicate, CHOICES)
        self.now = 0
        self.conditions_used = -1
        for i in range(self.species_count):
            total += self.cycles[i].founders
        if total > self.max_individuals:
            return TOO_LARGE
        for i in range(self.species_count):
            group, cycle = &self.groups[i], &self.cycles[i]
            group.length = group.total = 0
            if cycle.given.length:
                enough = copy_group(&cycle.given, group)
            else:
                enough = self.add_cohort(i, cycle.founders) if group.counted else reserve(group, cycle.founders)
            if not enough:
                return OUT_OF_MEMORY
            if not (cycle.given.length or group.counted):
                group.length = group.total = cycle.founders
                for row in range(cycle.founders):
                    inherit(&cycle.founding, &self.stream, NULL, NULL, 0, row_of(group, row))
        return RUNNING if total else EXTINCT

    cdef Status advance(self, double until) noexcept nogil:
        cdef Status status = RUNNING
        while status == RUNNING and self.now + 1 <= until:
            status = self.next_environment()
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
            for trait in range(self.cycles[i].founding.traits):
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

    cdef Status next_environment(self) noexcept nogil:
        """A step is `next_environment` and then `step`."""
        cdef Status status = STOPPED if self.monitor.stop else RUNNING
        cdef int i
        if not self.variables or status != RUNNING:
            return status
        if self.conditions_used < 0 or self.conditions_used == self.conditions.shape[0]:
            with gil:
                status = self._draw_conditions()
            if status != RUNNING:
                return status
        for i in range(self.variables):
            self.evaluator.scalars[COUNTS + self.species_count + i] = self.conditions[self.conditions_used, i]
        self.conditions_used += 1
        return RUNNING

    cdef Status _draw_conditions(self) noexcept:
        try:
            if self.conditions_used < 0:
                self.environment = self.plan.weather(self.seed, self.replicate)
            self.conditions = self.environment.take(min(128 + 2 * self.now, 4096))
        except BaseException as failure:
            self.failure = failure
            return STOPPED
        self.conditions_used = 0
        return RUNNING

    cdef Status step(self) noexcept nogil:
        cdef Group* group
        cdef LifeCycle* cycle
        cdef int64_t survivors = 0
        cdef bint lived
        cdef int i
        self.evaluator.scalars[TIME] = self.now
        self.evaluator.scalars[SIZE] = self.size
        for i in range(self.species_count):
            self.evaluator.scalars[COUNTS + i] = self.groups[i].total
        cdef Status status = self.evaluator.run(self.groups, &self.monitor.stop)
        if status != RUNNING:
            return status
        for i in range(self.species_count):
            group, cycle = &self.groups[i], &self.cycles[i]
            status = self._read_fecundity(i, False) if self._read(2 * i, 1, &cycle.survival) else BAD_VALUE
            if status != RUNNING:
                return status
            if cycle.survival.stride and reserve_bytes(&cycle.survived, group.length) == NULL:
                return OUT_OF_MEMORY
            cycle.deaths = draw_deaths(group, &self.stream, &cycle.survival, <char*>cycle.survived.data)
            survivors += group.total - cycle.deaths
        status = self._draw_births(survivors)
        if status != RUNNING:
            return status
        self.now += 1
        for i in range(self.species_count):
            group, cycle = &self.groups[i], &self.cycles[i]
            lived = group.total > 0
            if not (self.add_cohort(i, cycle.births) if group.counted else self._breed(group, cycle)):
                return OUT_OF_MEMORY
            self.monitor.fired[2 * i] += cycle.births
            self.monitor.fired[2 * i + 1] += cycle.deaths
            if lived and not group.total:
                self.monitor.vanished[i] = self.now
        return RUNNING if self.total() else EXTINCT

    cdef bint _read(self, int formula, double limit, Values* values) noexcept nogil:
        """Takes a survival or a fecundity from the evaluator. False if it is out of range for anybody."""
        cdef Slot* slot = &self.evaluator.vitals[formula]
        cdef Group* group = &self.groups[formula // 2]
        cdef double lowest = 0
        cdef int64_t row
        values.stride = slot.store != SCALAR
        values.total = 0
        if not group.total:
            return True
        if values.stride:
            values.each = <double*>self.evaluator.arrays[slot.place].data
            ibm_extremes(group.length, values.each, &values.total, &lowest, &values.highest)
        else:
            values.each = &self.evaluator.scalars[slot.place]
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
        self.monitor.fault.formula = formula
        self.monitor.fault.value = value
        self.monitor.fault.time = self.now
        memcpy(self.monitor.fault.actor, row_of(group, row), group.columns * sizeof(double))
        return False

    cdef Status _read_fecundity(self, int species, bint in_full) noexcept nogil:
        cdef Group* group = &self.groups[species]
        cdef LifeCycle* cycle = &self.cycles[species]
        cycle.bounded = False
        if cycle.deferred and not in_full and group.length > 4 * BROOD:
            cycle.fecundity.highest = self.evaluator.ceiling(cycle.deferred, group)
            cycle.fecundity.total = cycle.fecundity.highest * group.length
            cycle.bounded = cycle.fecundity.highest >= 0
        if cycle.bounded:
            return RUNNING
        if cycle.deferred and self.evaluator.run_stage(cycle.deferred, self.groups, NULL) != RUNNING:
            return OUT_OF_MEMORY
        return RUNNING if self._read(2 * species + 1, DBL_MAX, &cycle.fecundity) else BAD_VALUE

    cdef Status _draw_births(self, int64_t survivors) noexcept nogil:
        cdef int64_t vacant = max(<int64_t>self.size - survivors, 0) if self.lottery else 0
        cdef LifeCycle* cycles = self.cycles
        cdef Status status = RUNNING
        cdef int i, most = 0, species = self.species_count
        for i in range(species):
            cycles[i].births = cycles[i].copied = 0
        vacant = fill_by_rejection(cycles, self.groups, species, self.evaluator, &self.stream, vacant)
        for i in range(species):
            if vacant and cycles[i].bounded:
                status = max(status, self._read_fecundity(i, True))
            most = i if cycles[i].fecundity.total > cycles[most].fecundity.total else most
        if status != RUNNING:
            return status
        if vacant and not allot(cycles, species, &self.stream, vacant):
            self._fail(2 * most + 1, 0, INFINITY)
            return BAD_VALUE
        for i in range(species):
            if self.lottery:
                cycles[i].births += cycles[i].allotted if vacant else 0
            elif cycles[i].fecundity.total < 1e18:
                cycles[i].births = poisson(&self.stream, cycles[i].fecundity.total)
            else:
                return TOO_LARGE
            survivors += cycles[i].births
            if survivors > self.max_individuals:
                return TOO_LARGE
        return RUNNING

    cdef bint add_cohort(self, int species, int64_t count) noexcept nogil:
        """For a species kept as cohorts: newborns like the model's founders."""
        cdef Group* group = &self.groups[species]
        cdef Heredity* founding = &self.cycles[species].founding
        if not reserve(group, group.length + 1):
            return False
        if founding.born >= 0 or not group.length:
            inherit(founding, &self.stream, NULL, NULL, self.now, row_of(group, group.length))
            group.counts[group.length] = 0
            group.length += 1
        group.counts[group.length - 1] += count
        drop_empty_cohorts(group)
        return True

    cdef bint _breed(self, Group* group, LifeCycle* cycle) noexcept nogil:
        """The newborn take the place of the dead, who may still have been their parents."""
        cdef Values* mate_weights = &cycle.fecundity if cycle.weighted_mating else NULL
        cdef char* survived = <char*>cycle.survived.data if cycle.survival.stride else NULL
        cdef double* cumulative = NULL
        cdef double running = 0
        cdef int64_t row, first = group.length + cycle.copied, last = group.length + cycle.births
        cdef int count
        if not reserve(group, last + BROOD):
            return False
        cdef double* copies = row_of(group, group.length)
        vary_brood(&cycle.inheriting, &self.stream, copies, group.columns, cycle.copied, self.now)
        if first < last and is_steep(group, &cycle.fecundity):
            cumulative = <double*>reserve_bytes(&self.cumulative, group.length * sizeof(double))
            if cumulative == NULL:
                return False
            for row in range(group.length):
                running += cycle.fecundity.each[row]
                cumulative[row] = running
        while first < last:
            count = min(last - first, BROOD)
            copy_drawn_rows(group, &self.stream, &cycle.fecundity, cumulative, count, first)
            if cycle.inheriting.needs_mate:
                copy_drawn_rows(group, &self.stream, mate_weights, cumulative, count, first + count)
            vary_brood(&cycle.inheriting, &self.stream, row_of(group, first), group.columns, count, self.now)
            first += count
        replace_dead(group, &self.stream, survived, cycle.deaths, cycle.births)
        return True
