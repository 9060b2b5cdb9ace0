"""Invasion with distributions of traits or ages: the long-run average on ever finer grids."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ibm.model.structure import Feature
from ibm.theory.invasion.grid_course import TICKS, GridCourse
from ibm.theory.invasion.growth import Growth
from ibm.theory.invasion.lifetimes import lifetimes
from ibm.theory.invasion.measures import as_growth, location, spread, stopped
from ibm.theory.invasion.quasi_weather import GROUPS, series_period
from ibm.theory.invasion.sampling import Sample
from ibm.theory.invasion.setting import Setting
from ibm.theory.invasion.storage_effect import decomposition, obstacle
from ibm.theory.invasion.trends import never_settles
from ibm.theory.invasion.windows import PERIODS, WINDOWS, Average, dying, long_run_average
from ibm.theory.mean_field.grids.grid import Grid, layouts
from ibm.theory.rates.kernels import GridTooLarge
from ibm.theory.table import refusal

Courses = Callable[[int], GridCourse]  # by the grid's level

_LEVELS = 9
_TARGET, _ACCEPTABLE = 2e-4, 0.02  # the gap between two grids, as a share of the growth's size
_CELLS = 2000  # along a clonal trait, on the first grid
_BURN_IN, _PROBE, _BLOCK = 128, 64, 128  # steps in random weather


@np.errstate(all="ignore")
def growth(setting: Setting, burn_in: float | None, seed: int, target: float) -> Growth:
    model, (tick, horizon) = setting.model, _pacing(setting)
    chosen = layouts(model, np.array([0, horizon]))
    if not model.discrete and (step := Grid.at_level(model, chosen, 0).age_step) and step < tick:
        tick = step * round(
            tick / step
        )  # so that each finds the newborn at the same point of their first step
    period = max([series_period(model) * model.discrete, *setting.calendar.periods])
    start, length = max(setting.start, burn_in or 0), tick * max(4, math.ceil(PERIODS * period / tick))
    if start + WINDOWS * length > TICKS * tick:
        raise refusal(model, f"a grid cannot be followed for as long as t = {start + WINDOWS * length:.4g}.")

    def course(level: int) -> GridCourse:
        found = GridCourse(setting, Grid.at_level(model, chosen, level, _CELLS * 2**level), tick, seed)
        found.skip(start)
        return found

    if any(each.is_random for each in model.environments) and model.has(Feature.ENVIRONMENT):
        return _in_random_weather(setting, course, seed, target)
    last, mean, rate, error = _refined(setting, course, partial(_average, setting, length))
    residents = dict(zip(setting.split.residents, mean.means.tolist(), strict=True))
    if model.discrete:
        found = _measured(setting, last, last.sample(mean.means > 0), seed=None)
    else:
        times, rates = last.recent_growth()
        path = pd.DataFrame({"time": times, "growth": rates})[:1500] if last.span else None
        found = Growth(rate, error, residents, path=path, orbit=last)
    return replace(
        found, rate=rate, error=error, residents=residents, notes=[_note(last, error), *found.notes]
    )


def _pacing(setting: Setting) -> tuple[float, float]:
    """The time between two looks at the solution, and that for which the grid's cells are chosen."""
    if setting.model.discrete:
        return 1, 100
    spans = lifetimes(setting.model) or {"": 1.0}
    aged = (
        name for each in setting.model.structure.dimensions if each.kind == "age" for name in each.members
    )
    shortest = min((spans[name] for name in aged if name in spans), default=max(spans.values()))
    # An irrational share of a season, so that the looks fall all over it.
    seasons = (each / (8 + 5**0.5) for each in setting.calendar.periods)
    return min(max(spans.values()), 10 * min(spans.values()), shortest, *seasons), 20 * shortest


def _average(setting: Setting, length: float, course: GridCourse) -> Average:
    mean = long_run_average(course, length, course.founders)
    if not mean.error <= _ACCEPTABLE * mean.size:
        raise _unsettled(setting, course)
    course.growth = mean.growth
    return mean


def _refined(
    setting: Setting, courses: Courses, solve: Callable[[GridCourse], Average]
) -> tuple[GridCourse, Average, float, float]:
    """The finest course and its average, and the best estimate with its error."""
    mean = solve(course := courses(0))
    rate, gap = mean.growth, math.inf if math.isfinite(mean.growth) else 0
    for level in range(1, _LEVELS):
        if gap <= max(_TARGET * mean.size, 2 * mean.error) or (course.is_spent and gap < math.inf):
            break
        try:
            coarse, mean = mean, solve(finer := courses(level))
        except GridTooLarge:
            break
        course, previous, rate = finer, rate, mean.growth
        if course.ages_in_steps:  # Richardson's extrapolation: the error falls fourfold when they are halved
            rate += (mean.growth - coarse.growth) / 3
            means = mean.means + (mean.means - coarse.means) / 3
            course.sharper = np.where(mean.means * coarse.means > 0, means, mean.means)
        gap = abs(rate - previous)
    if not gap <= _ACCEPTABLE * mean.size:
        raise refusal(setting.model, "the growth rate does not settle as the grid is refined.")
    return (
        course,
        replace(mean, means=mean.means if course.sharper is None else course.sharper),
        rate,
        mean.error + 2 * gap,
    )


def _in_random_weather(setting: Setting, courses: Courses, seed: int, target: float) -> Growth:
    """Grids are compared over a brief run in the same weather. The finest then goes on, in ever longer blocks."""

    def probe(course: GridCourse) -> Average:
        course.skip(_BURN_IN - _PROBE)
        window = course.follow(_PROBE)
        return Average(window.growth, 0, window.size, window.means, window.means < 0)

    course, _, _, grid_error = _refined(setting, courses, probe)
    period = series_period(setting.model)
    block = max(_BLOCK, 2 ** math.ceil(math.log2(max([period, *setting.calendar.periods]))))
    while True:
        sample, peaks = course.in_blocks(block)
        lost = dying(peaks.reshape(WINDOWS, GROUPS // WINDOWS, -1).max(axis=1), course.highest)
        sample = replace(sample, densities=sample.densities * ~lost[:, None])
        found = _measured(setting, course, sample, seed)
        moving = _has_trend(np.vstack([sample.growth @ sample.weights, np.log(sample.densities[~lost])]))
        if course.is_spent or not (moving or found.error > target):
            break
        block *= 2
    if moving:
        raise _unsettled(setting, course)
    widest = max(each for each in found.errors.values() if not math.isnan(each))
    notes = [_note(course, grid_error), *[stopped(widest)] * (widest > target), *found.notes]
    course.growth = found.rate
    return replace(found, error=math.hypot(found.error, grid_error), notes=notes)


def _has_trend(blocks: np.ndarray) -> bool:
    """Whether a row's first half differs from its second by more than its short-term scatter allows."""
    first, second = (each.mean(axis=1) for each in np.hsplit(blocks, 2))
    scatter = np.diff(blocks, axis=1).std(axis=1, ddof=1) / 2**0.5
    return bool((abs(first - second) > 5 * scatter + 1e-9).any())


def _measured(setting: Setting, course: GridCourse, sample: Sample, seed: int | None) -> Growth:
    alive, groups = sample.densities.any(axis=1), location(sample) | spread(sample)
    if not (why := obstacle(sample, alive)):
        groups |= decomposition(sample, alive, np.random.default_rng(seed or 0))
    found = as_growth(setting.model, groups, sample.path, why, seed=seed, burn_in=course.time - course.recent)
    return replace(found, orbit=course)


def _unsettled(setting: Setting, course: GridCourse) -> Exception:
    if setting.calendar.endless:
        return never_settles(setting.calendar.endless[0])
    return refusal(setting.model, f"the growth rate or the residents do not settle by t = {course.time:.4g}.")


def _note(course: GridCourse, error: float) -> str:
    return f"Solved on a grid of up to {course.points:,} points a species, whose error is under {error:.1g}."
