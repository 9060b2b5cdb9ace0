"""The continuous-time engine against the tests' oracles, with more models, sizes and replicates."""

import pandas as pd
from matplotlib import pyplot

from tests.reference.fit import FALSE_ALARM
from tests.simulation.leap_trials import leap_trials
from tests.simulation.morph_trials import morph_trials
from tests.simulation.trials import planted, trials
from validation.study import Study

EFFORT = 2
TWIN_EFFORT = 4


def run(study: Study) -> None:
    chosen, biased = trials(long=not study.quick), planted()
    twinned = leap_trials(long=not study.quick) | morph_trials(long=not study.quick)
    if study.quick:  # the tests run all of these anyway
        chosen = dict(list(chosen.items())[::40])
        biased = dict(list(biased.items())[:1])
        twinned = dict(list(twinned.items())[1:2])

    # Each trial has a seed of its own, so that the p-values are independent.
    rows = [
        (*key, trial(effort=1 if study.quick else EFFORT, seed=seed).p_value)
        for seed, (key, trial) in enumerate(chosen.items(), 100)
    ]
    twins = {
        key: trial(effort=1 if study.quick else TWIN_EFFORT, seed=seed)
        for seed, (key, trial) in enumerate(twinned.items(), 1000)
    }
    rows += [(*key, fair.p_value) for key, (fair, _) in twins.items()]
    table = pd.DataFrame(rows, columns=["oracle", "model", "size", "p"]).sort_values("p")
    study.table("trials", table)
    for oracle, p in table.groupby("oracle").p:
        statement = f"{oracle}: none of {len(p)} trials rejects the engine (lowest p = {p.min():.2g})"
        study.claim(bool((p > FALSE_ALARM).all()), statement)
    for name, trial in biased.items():
        fit = trial(seed=99)
        study.claim(not fit, f"{name}: a death rate 2% too high is caught (p = {fit.p_value:.2g})")
    weakest = max(twin.p_value for _, twin in twins.values())
    study.claim(
        weakest < FALSE_ALARM,
        f"leaps and morphs: each trial catches its planted bias (highest p = {weakest:.2g})",
    )

    figure, axes = pyplot.subplots(figsize=(4.5, 4), layout="constrained")
    axes.loglog(table.p.rank(method="first") / len(table), table.p, ".", label="trials")
    axes.plot([1 / len(table), 1], [1 / len(table), 1], color="grey", label="uniform p-values")
    axes.axhline(FALSE_ALARM, color="firebrick", linestyle="--", label="rejection")
    axes.set(xlabel="share of trials", ylabel="p-value, after Bonferroni's correction")
    axes.legend(frameon=False, loc="center right")
    study.figure("p-values", figure)
