"""The predator-prey workload in rebop, GillesPy2 and batss.

Each set-up returns `run(until, replicates)`, which records 101 points and gives each replicate's last counts.
"""

import os
import shlex
import shutil
import sysconfig
from unittest.mock import patch

import numpy as np

POINTS = 101


def with_rebop(size, founders, folder):
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(1, ["prey"], ["prey", "prey"])
    system.add_reaction(2 / size, ["prey", "predator"], ["predator"])
    system.add_reaction(1 / size, ["prey", "predator"], ["prey", "predator", "predator"])
    system.add_reaction(0.5, ["predator"], [])
    # Mass action counts n (n - 1) pairs, and a prey also competes with itself.
    system.add_reaction(1 / size, ["prey", "prey"], ["prey"])
    system.add_reaction(1 / size, ["prey"], [])
    # The compiled solver itself, without the xarray that its wrapper builds for each replicate.
    solver = system.gillespie
    solver.set_init(founders)

    def run(until, replicates):
        seeds = np.random.SeedSequence(1).generate_state(replicates, np.uint64).tolist()
        paths = [solver.run(until, POINTS - 1, params={}, seed=seed, sparse=False)[1] for seed in seeds]
        return np.array([[path[name][-1] for name in founders] for path in paths])

    return run


def with_batss(size, founders, folder):
    import batss

    prey, predator = batss.species("prey predator")
    # The same six reactions as in rebop, but batss divides by the volume itself.
    reactions = [
        prey >> 2 * prey,
        (prey + predator >> predator).k(2),
        prey + predator >> prey + 2 * predator,
        (predator >> None).k(0.5),
        2 * prey >> prey,
        (prey >> None).k(1 / size),
    ]
    start = {prey: founders["prey"], predator: founders["predator"]}

    def run(until, replicates):
        last = []
        for seed in np.random.SeedSequence(1).generate_state(replicates).tolist():
            simulation = batss.Simulation(start, reactions, volume=size, seed=seed)
            simulation.run(until, until / (POINTS - 1), until, timer=False)
            last.append([simulation.config_dict.get(each, 0) for each in start])
        return np.array(last)

    return run


def with_gillespy2(size, founders, folder):
    import gillespy2

    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, count, mode="discrete") for name, count in founders.items()])
    per_area = 1 / size
    reactions = [
        ({}, {"prey": 1}, "prey"),
        ({"prey": 1}, {}, f"{per_area} * prey * (prey + 2.0 * predator)"),
        ({}, {"predator": 1}, f"{per_area} * prey * predator"),
        ({"predator": 1}, {}, "0.5 * predator"),
    ]
    for index, (lost, gained, rate) in enumerate(reactions):
        model.add_reaction(gillespy2.Reaction(f"r{index}", lost, gained, propensity_function=rate))
    with patch.dict(os.environ, PATH=optimising_path(folder)):
        solver = gillespy2.SSACSolver(model)

    def run(until, replicates):
        solver.model.timespan(np.linspace(0, until, POINTS))
        paths = solver.run(number_of_trajectories=replicates, seed=1)
        return np.array([[path[name][-1] for name in founders] for path in paths])

    return run


def optimising_path(folder):
    """GillesPy2 compiles without optimisation and takes no flags, so it gets a g++ that adds -O3."""
    compiler = folder / "g++"
    compiler.write_text(f'#!/bin/sh\nexec {shlex.quote(shutil.which("g++"))} -O3 -march=native "$@"\n')
    compiler.chmod(0o755)
    # It finds the SCons of a virtual environment only on the path.
    return os.pathsep.join([str(folder), sysconfig.get_path("scripts"), os.environ["PATH"]])
