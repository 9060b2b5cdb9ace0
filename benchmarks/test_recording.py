"""What `observe` adds to the cost of many small replicates, in each engine."""

import statistics
import time

import pytest

import ibm
from benchmarks.test_lottery import lottery
from benchmarks.workloads import fish, workload

SPREAD = {"spread": "mean(fish, (other.x - mean(fish, other.x))^2)", "large": "sum(fish, other.x > 0.2)"}
RARE = {"mutation_probability": 0.002, "mutation_sd": 0.3}
RUNS = {  # the model, until, and the formulas
    "counts": (workload("predator-prey", 20), 4, {"share": "prey / (prey + predator)"}),
    "morphs": (fish("fish + x^2", size=20, density=1, **RARE), 4, SPREAD),
    "individuals": (workload("diverse", 10), 4, SPREAD),
    "individuals with ages": (fish("fish * age", size=10), 4, {"age": "mean(fish, other.age)"}),
    "steps of counts": (lottery(sites=50), 100, {"share": "weak / (weak + strong)"}),
    "steps with a trait": (lottery(0.1, 50), 100, {"load": "sum(weak, other.x^2) + sum(strong, other.x^2)"}),
}


@pytest.mark.parametrize("name", RUNS)
def test_observing(benchmark, report, name):
    model, until, formulas = RUNS[name]

    def seconds(observe):
        start = time.process_time()
        runs = ibm.simulate(model, until=until, replicates=2000, seed=1, threads=1, observe=observe)
        assert len(runs.table) == len(model.species) * len(runs.observed) if observe else len(runs.table)
        return time.process_time() - start

    ratios = []
    benchmark.pedantic(lambda: ratios.append(seconds(formulas) / seconds(None)), rounds=5, warmup_rounds=1)
    report(f"observing 2,000 small replicates: {name}", statistics.median(ratios[-5:]), "times the cost", 2)
