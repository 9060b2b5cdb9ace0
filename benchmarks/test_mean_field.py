"""The time to a converged mean field."""

import pytest

import ibm


@pytest.fixture
def seconds(timed):
    return lambda name, model, goal=None, **options: timed(
        f"mean field: {name}", goal, ibm.predict, model, **options
    )


@pytest.mark.parametrize("example", ["predator-prey", "competition", "senescence", "trait-variation-stable"])
def test_predict(seconds, example):
    seconds(example, ibm.load(example))


@pytest.mark.parametrize("until", [20, 100])
def test_fast_turnover(seconds, until):
    model = ibm.load("trait-variation-stable").with_values(T=100)
    seconds(f"turnover 100, until {until}", model, 10, until=until)


def test_a_kernel_that_is_no_product_over_traits(seconds):
    trait = {"start": 0.2, "start_sd": 0.05, "mutation_probability": 0.01, "mutation_sd": 0.05}
    document = {
        "system_size": 500,
        "functions": {"overlap(u, v)": "exp(-0.45 * u^2 - 0.27 * u * v - 0.45 * v^2)"},
        "species": {
            "finch": {
                "density": 0.8,
                "traits": {"x": trait, "y": trait},
                "birth": 1,
                "death": "sum(finch, overlap(x - other.x, y - other.y)) * exp((x^2 + y^2) / 2)",
            }
        },
    }
    seconds("a tilted kernel", ibm.Model.from_dict(document), 10, until=200)


def test_infant_deaths(seconds):
    fish = {"density": 1, "birth": 0.4, "death": "30 * exp(-age / 0.04) + fish / 10"}
    seconds("infant deaths", ibm.Model.from_dict({"species": {"fish": fish}}), until=500)
