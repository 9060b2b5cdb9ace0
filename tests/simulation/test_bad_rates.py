"""An impossible rate stops the run if and only if a living individual has it, up to `until`."""

import numpy as np
import pandas as pd
import pytest

import ibm
from tests.simulation.cases import batch, case, event, plain, varied


def run(document, size=1, until=1, **options):
    return ibm.simulate(document.model(size), until=until, seed=1, threads=1, **options)


def crowd(size, *odd):
    """Traits spread over 1 to 2, and some odd ones."""
    return pd.DataFrame({"species": "a", "x": [*np.linspace(1, 2, size), *odd]})


@pytest.mark.parametrize("size", [3, 3000])
@pytest.mark.parametrize(
    "rate",
    [
        "1e-9 * x",
        "1e-9 * sqrt(x)",
        "1e-9 / (x + 1)",
        "max(0, min(1e-9, log(x)))",
        "1e-9 * (sqrt(x) > 1)",
        "1e-9 * sum(a, x * other.x)",
        "1e-9 * mean(a, sqrt(other.x))",
        "1e-9 * (x + age)",
    ],
)
def test_one_bad_individual_is_caught_though_never_drawn(rate, size):
    assert run(case(a=varied(0, rate)), start=crowd(size)).events == 0
    with pytest.raises(ibm.SimulationError, match=r"species\.a\.death"):
        run(case(a=varied(0, rate)), start=crowd(size, -1.0))


@pytest.mark.parametrize("size", [3, 3000])
def test_a_narrow_bad_spot_within_a_cell_is_caught(size):
    spotted = case(a=varied(0, "1e-9 * (abs(x - 1.2345678) - 1e-9)"))
    assert run(spotted, start=crowd(size)).events == 0
    with pytest.raises(ibm.SimulationError, match=r"1\.2345"):
        run(spotted, start=crowd(size, 1.2345678))


@pytest.mark.parametrize("size", [3, 300])
def test_one_bad_pair_is_caught_and_an_individual_is_not_its_own_partner(size):
    distant = case(event("1e-15 / abs(x - partner.x)", "a", "a", "partner"), a=varied(0, 0))
    assert run(distant, start=crowd(size)).events == 0
    with pytest.raises(ibm.SimulationError, match=r"events\[0\]\.rate"):
        run(distant, start=crowd(size, 2.0))


@pytest.mark.parametrize("size", [3, 300])
def test_a_bad_probability_is_caught(size):
    document = case(event(1, "a", add=[batch("b", None, "x / 2")]), a=varied(0, 0), b=plain(0, 0))
    assert run(document, start=crowd(size)).events > 0
    with pytest.raises(ibm.SimulationError, match="probability"):
        run(document, until=20, start=crowd(size, 2.5))


@pytest.mark.parametrize("size", [5, 500])
@pytest.mark.parametrize("traits", [{}, {"x": {"start_sd": 1}}])
def test_a_rate_is_caught_in_the_first_state_where_it_is_bad(size, traits):
    def filling(bad):
        inflow = event("a < 2", add=[batch("a")])
        return case(inflow, a=plain(0, f"where({bad}, -1e-9, 0)", traits=traits))

    assert run(filling("a > 2"), size, until=20).events == size
    with pytest.raises(ibm.SimulationError, match=r"species\.a\.death"):
        run(filling("1.6 <= a <= 1.6"), size, until=20)


@pytest.mark.parametrize("size", [1, 500])
@pytest.mark.parametrize(
    "rate", ["1e-9 * (2 - t)", "1e-9 * sqrt(2 - age)", "where(2.0001 < t < 2.0002, -1, 0)", "-(age > 2)"]
)
def test_a_rate_that_goes_bad_in_time_is_caught_then_and_no_sooner(rate, size):
    document = case(event(3), a=plain(0, rate))
    assert list(run(document, size, until=2).outcomes.status) == ["finished"]
    with pytest.raises(ibm.SimulationError, match=r"species\.a\.death"):
        run(document, size, until=2.001)


@pytest.mark.parametrize("size", [5, 500])
@pytest.mark.parametrize(
    "species",
    [
        {"a": plain("1 - a", 0)},
        {"a": varied("1 - a", 0)},
        {"a": varied("x - x", 0)},
        {"a": plain("t - t", "age - age")},
        {"a": plain(0, "t - age")},
        {"a": varied(0, "where(x > 0, 0 * sqrt(x), 0)")},
        {"a": varied(0, "sum(a, other.x) - sum(a, other.x)")},
        {"a": varied(0, "sum(b, log(-1 - other.x^2)) + mean(b, -1)"), "b": varied(0, 0, density=0)},
        {"a": plain(0, 0), "b": plain(-1, "1 / b", density=0)},
    ],
)
def test_bounds_that_only_look_bad_raise_nothing(species, size):
    assert run(case(**species), size).events == 0


def test_the_dead_have_no_rates():
    assert run(case(a=plain(0, "where(age < 1, 100, -1)")), 200, until=5).events == 200
