"""Loop analysis, whole: the algebra, the samples and the tables."""

import numpy as np

import ibm


def food_web(species, connectance):
    eats = np.triu(np.random.default_rng(1).random((species, species)) < connectance, 1).astype(int)
    return eats.T - eats - np.eye(species, dtype=int)


def test_four_species_with_100_000_samples(benchmark, report):
    graph = ["---0", "---0", "++0-", "00+0"]
    result = benchmark.pedantic(ibm.loops, (graph, 100_000, 1), rounds=5, warmup_rounds=1)
    assert 0.45 < result.stable_share < 0.48
    report("loops of four species, 100,000 samples", benchmark.stats["median"], "s", 1)


def test_thirty_species_with_10_000_samples(benchmark):
    result = benchmark.pedantic(ibm.loops, (food_web(30, 0.1), 10_000, 1), rounds=1)
    assert 0 < result.stable_share < 1
    assert len(result.feedbacks) == 30
