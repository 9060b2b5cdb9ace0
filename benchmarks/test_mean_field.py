"""The time to a converged mean field."""

import pytest

import ibm


@pytest.mark.parametrize("example", ["predator-prey", "competition", "senescence", "trait-variation-stable"])
def test_predict(benchmark, example):
    benchmark.pedantic(ibm.predict, (ibm.load(example),), rounds=2)


def test_predict_with_fast_turnover(benchmark):
    model = ibm.load("trait-variation-stable").with_values(T=100)
    benchmark.pedantic(ibm.predict, (model,), {"until": 100}, rounds=1)
