"""How often the verdict is wrong, over many ensembles whose true mean is known.

The hardest place for a verdict is where the true gap equals the tolerance. So each ensemble is judged twice:
with a tolerance just over the true gap, where `differs` is wrong, and just under it, where `agrees` is.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import linalg, stats

import ibm

POINTS = 21
LIMIT = 0.05
FALSE_ALARM = 1e-5  # of each claim, were the true rate at the limit


@dataclass
class Case:
    name: str
    model: ibm.Model
    until: float
    replicates: int
    truth: dict = field(default_factory=dict)  # at each time, for each quantity where the theory is not exact
    options: dict = field(default_factory=dict)

    def gaps(self):
        """Of the truth from the theory, for each row of a check's table, as shares of the scale."""
        table = judge(self, LIMIT, seed=0).table
        truth = table["predicted"].copy()
        for quantity, values in self.truth.items():
            truth[table["quantity"] == quantity] = values
        return (truth - table["predicted"]) / table["scale"]


def population(name, founders, birth, death, crowding, until, replicates, **options):
    """Births at `birth`, and deaths at death + crowding × n. The truth is the master equation's."""
    species = {"count": founders, "birth": birth, "death": f"{death} + {crowding} * n"}
    model = ibm.Model.from_dict({"species": {"n": species}})
    if not crowding:  # the mean field and linear noise are exact for a linear process
        return Case(name, model, until, replicates, options=options)
    counts, times = np.arange(int(birth / crowding) + 50.0), np.linspace(0, until, POINTS)
    up, down = birth * counts * (counts < counts[-1]), (death + crowding * counts) * counts
    generator = np.diag(up[:-1], 1) - np.diag(up + down) + np.diag(down[1:], -1)
    step, chances = linalg.expm(generator * times[1]), [1.0 * (counts == founders)]
    for _ in times[1:]:
        chances.append(chances[-1] @ step)
    mean, square = np.array(chances) @ counts, np.array(chances) @ counts**2
    truth = {"density": mean} | ({"spread": square - mean**2} if options.get("spread") else {})
    return Case(name, model, until, replicates, truth, options)


def moran(name, size, start_sd, mutation, until, replicates):
    """Each other's offspring replaces an individual at the rate 1/size. A mutation has sd 1.

    The mean square difference D of two individuals obeys D' = 2 (size - 1) mutation / size - 2 D / size.
    """
    trait = {"start": 0, "start_sd": start_sd, "mutation_probability": mutation, "mutation_sd": 1}
    event = {"actor": "n", "partner": "n", "rate": 1, "remove": ["partner"]}
    event["add"] = [{"species": "n", "parent": "actor"}]
    species = {"n": {"count": size, "traits": {"x": trait}}}
    model = ibm.Model.from_dict({"system_size": size, "species": species, "events": [event]})
    limit, times = (size - 1) * mutation, np.linspace(0, until, POINTS)
    differences = limit + (2 * start_sd**2 - limit) * np.exp(-2 * times / size)
    truth = {"x_var": (size - 1) / (2 * size) * differences}
    return Case(name, model, until, replicates, truth, {"against": "moments"})


def cases():
    weather = {
        "time": "discrete",
        "environment": [{"names": ["w"], "distribution": "normal", "mean": [-0.7], "sd": 0.5}],
        "species": {"n": {"count": 20, "survival": 0.5, "fecundity": "exp(w)"}},
    }
    trait = {"start": 0, "start_sd": 1, "mutation_probability": 0.1, "mutation_sd": 0.5}
    neutral = {"species": {"n": {"count": 10, "birth": 1, "death": 1, "traits": {"x": trait}}}}
    return [
        population("growth from 100", 100, 1.25, 0.5, 0, 2, 100),
        population("growth from 100, 10 replicates", 100, 1.25, 0.5, 0, 2, 10),
        population("growth from 1: skewed, 39% extinct", 1, 1.25, 0.5, 0, 5, 100),
        population("growth from 1, 20 replicates", 1, 1.25, 0.5, 0, 5, 20),
        population("birth = death from 1: 91% extinct", 1, 1, 1, 0, 10, 200),
        population("birth = death from 1: 99% extinct", 1, 1, 1, 0, 100, 100),
        population("one rare death, 10 replicates", 1, 0, 0.1, 0, 1, 10),
        population("logistic, K = 30", 15, 2, 1, 1 / 30, 5, 100),
        population("logistic, K = 30, 12 replicates", 15, 2, 1, 1 / 30, 5, 12),
        population("logistic from 1: 85% extinct", 1, 1.2, 1, 0.004, 20, 200),
        population("logistic, K = 4: nearly all extinct", 4, 2, 1, 0.25, 25, 100),
        Case("random environment", ibm.Model.from_dict(weather), 20, 50),
        Case("a neutral trait's mean", ibm.Model.from_dict(neutral), 5, 50, options={"against": "lande"}),
        population("growth from 1, adding replicates", 1, 1.25, 0.5, 0, 3, 20, max_replicates=320),
        population("logistic, K = 30, adding replicates", 15, 2, 1, 1 / 30, 5, 20, max_replicates=320),
        moran("a variance that drifts away", 40, 1, 0, 4, 100),
        moran("a variance that drifts away, 15 replicates", 40, 1, 0, 4, 15),
        moran("a variance made by rare mutants: skewed", 40, 0, 0.01, 10, 200),
        population("spread of growth from 100", 100, 1.25, 0.5, 0, 2, 200, spread=True),
        population("spread of growth from 1: skewed", 1, 1.25, 0.5, 0, 3, 200, spread=True),
        population("spread of a logistic, K = 30", 15, 2, 1, 1 / 30, 5, 300, spread=True),
    ]


def judge(case, tolerance, seed):
    arguments = {"until": case.until, "points": POINTS, "replicates": case.replicates, "threads": 1}
    return ibm.check(case.model, tolerance=tolerance, seed=seed, **arguments, **case.options)


def error_rates(case, seeds):
    gap = np.abs(gaps := case.gaps()).max()
    wrong_differs = wrong_agrees = missed = 0
    for seed in seeds:
        result = judge(case, max(1.001 * gap, 1e-6), seed)
        table = result.table
        truth = table["predicted"] + gaps * table["scale"]
        slack = 1e-6 * table["scale"]  # the solvers' own error
        missed += ((truth < table["low"] - slack) | (truth > table["high"] + slack)).any()
        wrong_differs += result.verdict == "differs"
        wrong_agrees += gap > 0 and judge(case, 0.999 * gap, seed).verdict == "agrees"
    return {"case": case.name, "replicates": case.replicates, "true_gap": round(gap, 3)} | {
        "wrong_differs": wrong_differs / len(seeds),
        "wrong_agrees": wrong_agrees / len(seeds) if gap else np.nan,
        "band_misses": missed / len(seeds),
    }


def power(study, seeds):
    """A verdict that always said `undecided` would never be wrong. So count the right answers too."""
    exact = population("", 100, 1.25, 0.5, 0, 2, 400)
    small = population("", 4, 2, 1, 0.25, 10, 100)
    few = population("", 100, 1.25, 0.5, 0, 2, 20)

    def as_advised(seed):
        few.replicates = 20
        few.replicates = judge(few, 0.05, seed).replicates_needed or 20
        return judge(few, 0.05, seed).verdict == "agrees"

    trials = {
        "an exact theory agrees": lambda seed: judge(exact, 0.05, seed).verdict == "agrees",
        "a population that dies out differs": lambda seed: judge(small, 0.05, seed).verdict == "differs",
        "the advised number of replicates decides": as_advised,
    }
    for statement, trial in trials.items():
        right = sum(map(trial, seeds))
        least = stats.binom.ppf(FALSE_ALARM, len(seeds), 0.8)
        study.claim(right >= least, f"{statement} in {right} of {len(seeds)} ensembles")


def draw(table, ensembles):
    figure, axes = pyplot.subplots(figsize=(7.2, 5.8), layout="constrained")
    for column, marker in {"wrong_differs": "o", "wrong_agrees": "s", "band_misses": "|"}.items():
        axes.plot(100 * table[column], table["case"], marker, label=column.replace("_", " "), clip_on=False)
    axes.axvline(100 * LIMIT, color="grey", linestyle="--")
    axes.set(xlabel=f"% of {ensembles} ensembles", xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def run(study):
    ensembles = 2 if study.quick else 200
    table = pd.DataFrame(
        error_rates(case, range(1000 * index, 1000 * index + ensembles)) for index, case in enumerate(cases())
    )
    study.table("error_rates", table)
    study.figure("error_rates", draw(table, ensembles))
    for column in ("wrong_differs", "wrong_agrees"):
        rates, name = table[column].dropna(), column.replace("_", " ")
        trials = ensembles * len(rates)
        most = stats.binom.isf(FALSE_ALARM, trials, LIMIT) / trials if study.quick else LIMIT
        study.claim(rates.mean() <= most, f"{name}: {rates.mean():.1%} of all {trials:,} ensembles")
        if not study.quick:
            most = stats.binom.isf(FALSE_ALARM / len(rates), ensembles, LIMIT) / ensembles
            study.claim(
                rates.max() <= most, f"{name}: {rates.max():.1%} in the worst case, not clearly past 5%"
            )
    power(study, range(10 if study.quick else 100))
