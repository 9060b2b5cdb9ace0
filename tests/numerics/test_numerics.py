"""The shared solvers, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ibm.numerics.arrays import reflected
from ibm.numerics.integrate import Integrator, Stalled
from ibm.numerics.intervals import largest_share, student
from ibm.numerics.newton import least_squares_step, newton, root
from ibm.numerics.stability import is_stable, spectrum


def follow(change, start, stops, logged, **options):
    integrator = Integrator(
        change, lambda _: np.ones(len(start) - len(logged)), logged, tolerance=1e-10, **options
    )
    with np.errstate(all="ignore"):
        return list(integrator.steps(np.array(start, float), stops))


@pytest.mark.parametrize("logged", [True, False])
def test_a_density_keeps_its_relative_accuracy(logged):
    last = follow(lambda state, _: np.array([-state[0], 1]), [1, 0], [0, 200], [logged])[-1]
    assert_allclose(last.state, [np.exp(-200), 200], rtol=1e-6)


@pytest.mark.parametrize("fastest", [1, np.inf], ids=["explicit", "LSODA"])
def test_a_jump_at_a_stop_belongs_to_one_side(fastest):
    steps = follow(
        lambda _, t: np.array([1e6 * (1 <= t <= 1.000001)]), [0], [0, 1, 1.000001, 2], [], fastest=fastest
    )
    assert steps[-1].state[0] == pytest.approx(1, rel=1e-8)


def test_an_explosion_names_its_density_and_its_time():
    with pytest.raises(Stalled) as stall:
        follow(lambda state, _: state**2 * [0, 1], [1, 0.5], [0, 9], [True, True])
    assert (stall.value.time, stall.value.unbounded) == (pytest.approx(2), 1)


def test_a_hopeless_pace_is_given_up():
    with pytest.raises(Stalled):
        follow(lambda state, _: state[::-1] * [1, -1], [1, 0], [0, 1e9], [], most_steps=1e6)


def test_each_case_finds_its_own_root_or_none():
    squares = np.array([2, -1, 1e10])

    def step(points, cases):
        steps = (squares[cases, None] - points**2) / (2 * points)
        return steps, abs(steps / points)[:, 0]

    found = newton(step, np.full((3, 1), 0.7), tolerance=1e-10, iterations=50)
    assert_allclose(found[:, 0], [2**0.5, np.nan, 1e5], rtol=1e-14)


def solved(function, slope, guess, **options):
    def step(point, values):
        return least_squares_step(slope(point)[None], values, np.ones(1), np.zeros((1, 1)))

    return root(function, step, np.array([guess]), tolerance=1e-10, iterations=40, **options)


def test_steps_that_overshoot_are_halved():
    assert solved(np.arctan, lambda x: 1 / (1 + x**2), 5.0) == pytest.approx([0], abs=1e-12)


def test_a_whole_radius_is_halved_into_fractions():
    found = solved(lambda x: np.arctan(50 * x), lambda x: 50 / (1 + 2500 * x**2), 0.1, radius=1)
    assert found == pytest.approx([0], abs=1e-12)


def test_a_least_residual_is_no_root():
    assert solved(lambda x: 1 + x**2, lambda x: 2 * x, 0.0) is None


def test_stability():
    turn = np.array([[0, -1], [1, 0.0]])
    stack = np.array([turn - 1e-6 * np.eye(2), turn, np.diag([-1, -1e-14]), turn * np.nan])
    assert is_stable(stack).tolist() == [True, False, True, False]
    assert [bool(spectrum(np.array([[each]]), discrete=True).stable) for each in (-1.9, -2.1)] == [
        True,
        False,
    ]
    exchange = np.array([[-1, 2], [1, -2.0]])
    assert not spectrum(exchange).stable
    assert spectrum(exchange, conserved=np.ones((1, 2))).eigenvalues == pytest.approx([-3])


def test_reflection():
    values = np.array([-0.25, 0.5, 1.25, 2.5])
    assert reflected(values, 0, 1).tolist() == [0.25, 0.5, 0.75, 0.5]
    assert reflected(values, 0, np.inf).tolist() == [0.25, 0.5, 1.25, 2.5]
    assert reflected(values, -np.inf, 1).tolist() == [-0.25, 0.5, 0.75, -0.5]


def test_confidence_limits():
    assert stats.t.sf(student(4), 4) == pytest.approx(0.025)
    assert stats.binom.cdf(3, 20, largest_share(3, 20)) == pytest.approx(0.025)
