import numpy as np
import pytest
from numpy.testing import assert_allclose

import ibm
from tests.theory.mean_field.models import path, several, single


def test_logistic_growth_starts_from_the_rounded_count():
    t, rows = path(single(density=0.123, size=10, birth=2, death="1 + N"), 12)
    assert_allclose(rows["density"], 1 / (1 + 9 * np.exp(-t)), rtol=1e-8)


def test_an_inflow_of_uncertain_batches():
    inflow = {"rate": 2, "add": [{"species": "N", "count": 5, "probability": 0.3}]}
    t, rows = path(single(density=0, death=0.5, events=[inflow]), 8)
    assert_allclose(rows["density"], 6 * (1 - np.exp(-t / 2)), rtol=1e-8)


def test_each_ordered_pair_fires():
    fight = {"actor": "N", "partner": "N", "rate": 1.5, "remove": ["actor", "partner"]}
    t, rows = path(single(events=[fight]), 5)
    assert_allclose(rows["density"], 1 / (1 + 3 * t), rtol=1e-8)


def test_a_chain_of_stages():
    steps = [{"actor": a, "become": b, "rate": 1} for a, b in ("AB", "BC", "CD")]
    t, rows = path(several(A={"density": 1}, B={}, C={}, D={}, events=steps), 120, 25, "C")
    assert_allclose(rows["density"], t**2 / 2 * np.exp(-t), rtol=1e-6)


def test_sums_means_and_quantities_without_traits():
    model = several(
        N={
            "density": 1,
            "quantities": {"q": "sum(N, 2)"},
            "death": "mean(N, other.q) + mean(gone, 1 / gone)",
        },
        gone={"birth": "1 / gone"},
    )
    t, rows = path(model, 3)
    assert_allclose(rows["density"], 1 / (1 + 2 * t), rtol=1e-8)


def test_a_density_comes_back_from_below_the_smallest_number():
    model = single(birth="where(t > 100, 10, 0)", death="where(t > 100, 0, 10)")
    prediction = ibm.predict(model, until=200, points=5)
    assert_allclose(prediction.table["density"], np.exp([0, -500, -1000, -500, 0]), rtol=1e-6)
    assert "would most likely have died out" in prediction.notes[0]


def test_deep_cycles_keep_their_invariant():
    model = several(N={"density": 60, "birth": 1, "death": "P"}, P={"density": 1, "birth": "N", "death": 1})
    prey, predator = ibm.predict(model, until=200, points=401).table["density"].to_numpy().reshape(-1, 2).T
    assert prey.min() < 1e-20
    assert_allclose(prey - np.log(prey) + predator - np.log(predator), 61 - np.log(60), rtol=1e-7)


def test_seasons():
    t, rows = path(single(birth="1 + sin(2 * pi * t)", death=1), 30.3, 24)
    assert_allclose(rows["density"], np.exp((1 - np.cos(2 * np.pi * t)) / (2 * np.pi)), rtol=1e-7)


PULSES = {
    "where(37.3 < t < 37.300001, 1e6, 0)": 1,
    "1e5 * (abs(t - 61.7) < 1e-5)": 2,
    "1e6 * exp(-((t - 12.345) / 1e-6)^2)": np.sqrt(np.pi),
    "1e4 * max(0, 1 - abs(t - 3.21) * 1e4)": 1,
    "10 * (sin(t) > cos(1e-3))": 16 * 2e-2,
    "1e4 * (tanh(1e5 * (t - 5.5)) - tanh(1e5 * (t - 5.5001)))": 2,
}


@pytest.mark.parametrize("traits", [{}, {"x": {"start": 0, "start_sd": 1}}], ids=["plain", "on a grid"])
@pytest.mark.parametrize("pulse", PULSES)
def test_no_pulse_is_stepped_over(pulse, traits):
    _, rows = path(single(death=pulse, traits=traits), 100, 2)
    assert rows["density"].iloc[-1] == pytest.approx(np.exp(-PULSES[pulse]), rel=1e-4)


def test_a_fixed_harvest_ends_at_zero():
    t, rows = path(single(death="0.4 / N"), 5, 8)
    assert_allclose(rows["density"], np.maximum(1 - 0.4 * t, 0), atol=1e-8)


def test_a_threshold_harvest_holds_the_density_at_the_threshold():
    prediction = ibm.predict(single(birth=1, death="where(N > 2, 3, 0)"), until=10, points=11)
    assert_allclose(prediction.table["density"][1:], 2, rtol=1e-5)
    assert "threshold" in prediction.notes[0]


def test_a_rate_may_approach_zero():
    _, rows = path(single(density=0.1, birth="1 - N"), 500)
    assert rows["density"].iloc[-1] == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"birth": "2 - t"}, r"species.N.birth: at t = 2.* rate is -"),
        ({"birth": 1, "death": "0.1 * sqrt(2 - N)"}, r"species.N.death: .* rate is NaN"),
        ({"death": "1 / t"}, r"species.N.death: at t = 0 .* rate is inf"),
        ({"birth": "N"}, "'N' grows without bound by t = 1"),
        ({"birth": 200}, "'N' grows without bound by t = 3"),
        (
            {"events": [{"rate": 1, "add": [{"species": "N", "probability": "N / 2"}]}]},
            r"add\[0\].probability: .* between 0 and 1",
        ),
    ],
)
def test_faults_name_their_cause(keys, message):
    with pytest.raises(ibm.SimulationError, match=message):
        path(single(**keys), 10)


def test_a_bad_rate_after_the_end_is_no_fault():
    _, rows = path(single(birth="2 - t"), 2)
    assert rows["density"].iloc[-1] == pytest.approx(np.exp(2), rel=1e-8)


def test_nothing_happens_without_events():
    _, rows = path(single(density=3, traits={"x": {"start": 2}}), 5)
    assert_allclose(rows[["density", "x_mean", "x_var"]], [[3, 2, 0]] * 11)
