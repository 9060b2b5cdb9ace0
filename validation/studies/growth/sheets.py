"""The chapter's two spreadsheets and its doubling times."""

import math

import numpy as np
import pandas as pd
from matplotlib import pyplot

import ibm
from validation.studies.growth.models import BIRTH, DEATH, Z, exponential, geometric

STEPS = 20


def run(study):
    sheet_a(study)
    sheet_b(study)
    doubling_times(study)


def path(model):
    return ibm.predict(model, until=STEPS, points=STEPS + 1).table[["time", "density"]]


def spreadsheet():
    """Sheet A cell by cell, and the variance that whole individuals add to each cell."""
    rows, size, variance = [], 100.0, 0.0
    for _ in range(STEPS + 1):
        births, deaths = BIRTH * size, DEATH * size
        spreads = (variance, births + BIRTH**2 * variance, deaths * (1 - DEATH) + DEATH**2 * variance)
        rows.append((size, births, deaths, *spreads))
        variance = (1 + BIRTH - DEATH) ** 2 * variance + births + deaths * (1 - DEATH)
        size += births - deaths
    return pd.DataFrame(rows, columns=["N", "births", "deaths", "N_var", "births_var", "deaths_var"])


def sheet_a(study):
    sheet, model, replicates = spreadsheet(), geometric(100), 400 if study.quick else 20_000
    sizes = path(model)["density"]
    study.claim(
        np.allclose(sizes, sheet["N"], rtol=1e-12) and round(sizes.iloc[-1], 3) == 7_257_064.344,
        f"sheet A: the mean-field map gives every row, and N20 = {sizes.iloc[-1]:,.3f}",
    )
    runs = ibm.simulate(
        model, until=STEPS, replicates=replicates, seed=1, count_events=True, max_individuals=10**9
    )
    found = {"N": runs.table.pivot(index="replicate", columns="time", values="count").to_numpy()}
    for name in ("births", "deaths"):
        counts = runs.event_counts[runs.event_counts["event"].str.contains(name[:-1])]
        found[name] = np.diff(counts.pivot(index="replicate", columns="time", values="count"))
    study.claim(
        np.array_equal(np.diff(found["N"]), found["births"] - found["deaths"]),
        "in every replicate and step, the change in N is the recorded births minus the recorded deaths",
    )
    table = sheet[["N", "births", "deaths"]].rename_axis("t").reset_index()
    for name, values in found.items():
        table[f"simulated_{name}"] = means = pd.Series(values.mean(axis=0))
        errors = np.sqrt(sheet[f"{name}_var"] / replicates).clip(lower=1e-9)
        worst, planted = ((abs(means - factor * sheet[name]) / errors)[1:].max() for factor in (1, 1.05))
        study.claim(
            worst < Z < planted,
            f"sheet A, {name}: means of {replicates:,} replicates are within {worst:.1f} standard errors of "
            f"every row, and up to {planted:.0f} from a column that is 5% too high",
        )
    study.table("sheet_a", table)

    figure, (by_time, by_size) = pyplot.subplots(1, 2, figsize=(7.2, 3), layout="constrained")
    for name in found:
        (line,) = by_time.semilogy(table["t"], table[name], label=name)
        by_time.plot(table["t"], table[f"simulated_{name}"], "o", ms=3, color=line.get_color())
        if name != "N":
            by_size.plot(table["N"][:-1], table[name][:-1], color=line.get_color())
            by_size.plot(table["simulated_N"], table[f"simulated_{name}"], "o", ms=3, color=line.get_color())
    by_time.set(xlabel="step", ylabel="individuals", xticks=range(0, STEPS + 1, 5))
    by_size.set(xlabel="N", ylabel="births or deaths in a step")
    by_time.legend(frameon=False)
    figure.suptitle("Sheet A (lines) and the means of individuals (points)", size=10)
    study.figure("sheet_a", figure)


def sheet_b(study):
    steps = np.arange(STEPS + 1)
    continuous, discrete = path(exponential(1, 0.25, 0)), path(geometric(1, 0.25, 0))
    table = pd.DataFrame({"t": steps, "exponential": continuous["density"], "geometric": discrete["density"]})
    study.claim(
        np.allclose(table["exponential"], np.exp(0.25 * steps), rtol=1e-6)
        and np.allclose(table["geometric"], 1.25**steps, rtol=1e-12),
        "sheet B: with r = R = 0.25, N20 is {:.5f} in continuous time and {:.5f} in discrete".format(
            *table.iloc[-1, 1:]
        ),
    )
    fits = ibm.fit_growth(continuous), ibm.fit_growth(discrete)
    table["r"], table["R"] = fits[0].rates["r"], fits[1].rates["geometric_rate"]
    study.claim(np.allclose(table[["r", "R"]][:-1], 0.25, rtol=1e-5), "sheet B: each row gives back r and R")
    study.claim(
        math.isclose(fits[0].geometric_rate, math.expm1(0.25), rel_tol=1e-6),
        f"to keep up with r = 0.25, R must be {fits[0].geometric_rate:.6f}",
    )
    study.table("sheet_b", table)
    figure, axes = pyplot.subplots(figsize=(3.6, 3), layout="constrained")
    axes.plot(steps, table["exponential"], label="exponential, r = 0.25")
    axes.step(steps, table["geometric"], where="post", label="geometric, R = 0.25")
    axes.set(xlabel="time", ylabel="N")
    axes.legend(frameon=False)
    study.figure("sheet_b", figure)


def doubling_times(study):
    for make, exact, printed in (
        (geometric, math.log(2) / math.log(1.1), 7.27),
        (exponential, math.log(2) / 0.1, 6.93),
    ):
        time = ibm.fit_growth(path(make(100, 0.1, 0))).doubling_time
        study.claim(
            math.isclose(time, exact, rel_tol=1e-6) and round(time, 2) == printed,
            f"{make.__name__} growth at 0.1 a year doubles in {time:.5f} years; the chapter has {printed}",
        )
