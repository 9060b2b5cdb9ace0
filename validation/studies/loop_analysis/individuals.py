"""Individuals stay near a stable equilibrium, with the predicted covariance, and leave an unstable one."""

from itertools import count

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import linalg, stats

import ibm
from validation.studies.loop_analysis.graphs import GRAPHS

SIZE = 2000  # individuals of each species at the equilibrium, where densities are 1
PACE = 0.08  # the least |real part| of the leading eigenvalue: slower matrices need far longer runs
REPLICATES = 30
FAR = 0.5  # a departure of some density from 1
TOLERANCE = 0.05  # of sdᵢ·sdⱼ, for what the linear noise approximation leaves out at this size


def leading(matrix):
    return np.linalg.eigvals(matrix).real.max()


def first_sample(analysis, stable):
    matrices = (analysis.sample(stable=stable, seed=seed).to_numpy() for seed in count())
    return next(matrix for matrix in matrices if abs(leading(matrix)) > PACE)


def lyapunov_covariance(matrix):
    """Each term of the Lotka–Volterra equations is a stream of single births or deaths."""
    turnover = np.abs(matrix).sum(axis=1) + np.abs(matrix.sum(axis=1))
    return linalg.solve_continuous_lyapunov(matrix, -np.diag(turnover)) / SIZE


def departures(model, until):
    """The times, and density − 1 by [replicate, time, species]. A replicate that explodes ends in NaN."""
    runs = ibm.simulate(
        model, until=until, points=401, replicates=REPLICATES, seed=1, max_individuals=20 * SIZE
    )
    table = runs.table.pivot(index=["replicate", "time"], columns="species", values="density")
    times = np.unique(runs.table["time"])
    table = table.reindex(pd.MultiIndex.from_product([range(REPLICATES), times]))
    return times, table.to_numpy().reshape(REPLICATES, len(times), -1) - 1


def run(study):
    names = ["2a"] if study.quick else ["2a", "3a", "3b", "4", "5a", "5c"]
    figure, panels = pyplot.subplots(
        len(names),
        2,
        figsize=(7.2, 0.6 + 1.25 * len(names)),
        layout="constrained",
        squeeze=False,
        sharey=True,
    )
    tables = []
    for name, (left, right) in zip(names, panels, strict=True):
        analysis = ibm.loops(GRAPHS[name].split(), 1, seed=1)
        tables.append(stay(study, name, analysis, left))
        leave(study, name, analysis, right)
        left.set(ylabel=f"density in {name}", ylim=(0, 2.5))
    for axes, title in zip(panels[0], ("A stable sample", "An unstable sample"), strict=True):
        axes.set_title(title, size=10)
    panels[-1, 0].legend("ABCD", ncols=4, frameon=False, loc="upper center", fontsize=8)
    figure.supxlabel("time", size=10)
    study.figure("individuals", figure)
    study.table("covariances", pd.concat(tables))


def stay(study, name, analysis, axes):
    matrix = first_sample(analysis, stable=True)
    model, relaxation = analysis.to_model(matrix, system_size=SIZE), -1 / leading(matrix)
    predicted = ibm.equilibrium(model).covariance.to_numpy()
    study.claim(
        np.allclose(predicted, lyapunov_covariance(matrix), rtol=1e-5, atol=1e-10),
        f"{name}: the model's covariance solves the Lyapunov equation of the sampled matrix",
    )
    times, paths = departures(model, (40 if study.quick else 120) * relaxation)
    away = np.mean(~(np.abs(paths).max(axis=2) < FAR))
    study.claim(away < 0.01, f"{name}, stable: {away:.2%} of records have a density more than {FAR} from 1")

    settled = paths[:, times > 4 * relaxation]
    products = np.einsum("rti,rtj->rij", settled, settled) / settled.shape[1]
    found, errors = products.mean(axis=0), stats.sem(products)
    scale = np.sqrt(np.outer(np.diag(predicted), np.diag(predicted)))
    # Under 50 entries in all, so under 1e-4 false alarms.
    allowed = stats.t.isf(1e-6, REPLICATES - 1) * errors + TOLERANCE * scale
    study.claim(
        np.all(abs(found - predicted) < allowed) and np.any(abs(found - 1.5 * predicted) > allowed),
        f"{name}: the measured covariance is within {np.max(abs(found - predicted) / scale):.1%} of the "
        f"prediction (standard error up to {np.max(errors / scale):.1%}); 1.5 times it is rejected",
    )
    axes.plot(times, 1 + paths[0], lw=0.7)
    rows, columns = np.triu_indices(len(matrix))
    entries = {"predicted": predicted, "measured": found, "error": errors}
    pairs = ["ABCD"[row] + "ABCD"[column] for row, column in zip(rows, columns, strict=True)]
    return pd.DataFrame(
        {"graph": name, "pair": pairs, **{key: each[rows, columns] for key, each in entries.items()}}
    )


def leave(study, name, analysis, axes):
    matrix = first_sample(analysis, stable=False)
    times, paths = departures(analysis.to_model(matrix, system_size=SIZE), 25 / leading(matrix))
    left = np.any(~(np.abs(paths) < FAR), axis=(1, 2))
    study.claim(
        bool(left.all()), f"{name}, unstable: {left.sum()} of {REPLICATES} replicates go further than that"
    )
    axes.plot(times, 1 + paths[0], lw=0.7)
