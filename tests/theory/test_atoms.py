import numpy as np
import pytest
from numpy.testing import assert_allclose

from ibm.model.expressions import Aggregate, Density, QuantityOf, Time, TraitOf
from ibm.model.operators import evaluate
from ibm.theory.atoms import Community, Points
from tests.theory.mean_field.models import several

RANDOM = np.random.default_rng(1)
POINTS = {
    "A": Points({"x": RANDOM.normal(size=(3, 1)), "y": RANDOM.normal(size=(1, 4))}),
    "B": Points({"x": RANDOM.normal(size=5), "y": RANDOM.normal(size=5)}),
}
WEIGHTS = {name: RANDOM.uniform(size=points.shape) for name, points in POINTS.items()}
WEIGHTS["B"][POINTS["B"].traits["x"] < 0] = 0


def members(name):
    points = POINTS[name]
    for index in np.ndindex(points.shape):
        yield (
            {key: np.broadcast_to(each, points.shape)[index] for key, each in points.traits.items()},
            WEIGHTS[name][index],
        )


def one_by_one(expression, cast):
    def leaf(node):
        match node:
            case Time():
                return 0.7
            case Density(species):
                return WEIGHTS[species].sum()
            case TraitOf(role, name):
                return cast[role][name]
            case QuantityOf(role, _, body):
                return one_by_one(body, {"self": cast[role]})
            case Aggregate(kind, species, body):
                total = sum(
                    w * one_by_one(body, {**cast, "other": each}) for each, w in members(species) if w
                )
                return total / WEIGHTS[species].sum() if kind == "mean" else total

    return evaluate(expression, leaf)


@pytest.mark.parametrize(
    "rate",
    [
        "t * B + x * partner.y",
        "sum(A, exp(-((x - other.x)^2 + (y - other.y)^2) / 3) / (1 + x^2))",
        "mean(B, log(other.x) * y - 2 * (other.y - partner.x))",
        "sum(A, -other.q * abs(x - other.y) / (1 + (other.x * partner.y)^2 + B))",
        "sum(B, other.x * mean(A, (other.y - x)^2 * partner.x)) + q",
        "exp(x * partner.x + y * partner.y - t)",
    ],
)
@pytest.mark.parametrize("small_product", [0, 10**9])
def test_rates_match_a_loop_over_individuals(rate, small_product, monkeypatch):
    monkeypatch.setattr("ibm.theory.plans._SMALL_PRODUCT", small_product)
    traits = {"x": {"start": 0}, "y": {"start": 0}}
    first = {"traits": traits, "quantities": {"q": "sum(B, sin(x * other.y))"}}
    (event,) = several(
        A=first, B={"traits": traits}, events=[{"actor": "A", "partner": "B", "rate": rate}]
    ).events
    pairs = np.array(
        [
            [one_by_one(event.rate.expression, {"self": a, "partner": b}) for b, _ in members("B")]
            for a, _ in members("A")
        ]
    )
    earlier = Community(POINTS, {name: 1 + each for name, each in WEIGHTS.items()})
    earlier.rates(event)
    community = earlier.reweighted(WEIGHTS, 0.7)
    assert_allclose(community.value(event.rate.expression, *POINTS.values()), pairs.reshape(3, 4, 5))
    assert_allclose(community.rates(event).actor.ravel(), pairs @ WEIGHTS["B"])
    assert_allclose(community.rates(event).partner, WEIGHTS["A"].ravel() @ pairs)
