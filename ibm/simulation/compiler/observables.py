"""Observed formulas in the terms of the core."""

from collections.abc import Iterable
from dataclasses import dataclass

from ibm.model import Model
from ibm.model.parts import Formula
from ibm.simulation.compiler.bytecode import Bytecode
from ibm.simulation.compiler.heredity import NONE, layouts
from ibm.simulation.compiler.lowering import FOCAL, OTHER, Lowering, ProgramInput


@dataclass(frozen=True)
class ObservedTotal:
    term: Bytecode[ProgramInput]
    focal: int  # a species, or NONE
    species: int
    mean: bool = False


@dataclass(frozen=True)
class ObservationPlan:
    size: float
    programs: tuple[Bytecode[ProgramInput], ...]
    totals: tuple[ObservedTotal, ...]  # the tallies, and then the sums
    tallies: int
    columns: tuple[int, ...]  # of each species, or 0 if no formula needs its rows


def observation_plan(model: Model, formulas: Iterable[Formula]) -> ObservationPlan:
    lowering = Lowering(layouts(model))
    programs = tuple(lowering.program(each.expression, {}) for each in formulas)
    tallies = [ObservedTotal(each.body, NONE, each.species, each.mean) for each in lowering.tallies]
    sums = [ObservedTotal(each.body, each.species[FOCAL], each.species[OTHER]) for each in lowering.sums]
    read = {species for each in tallies + sums for species in (each.focal, each.species)}
    columns = tuple(each.columns * (index in read) for index, each in enumerate(lowering.layouts))
    return ObservationPlan(model.system_size, programs, (*tallies, *sums), len(tallies), columns)
