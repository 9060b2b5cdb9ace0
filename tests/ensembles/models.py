"""Small models, and comparisons, that the tests of ensembles share."""

import pandas as pd

import ibm

COUNTS = """
name = "counts"
system_size = 20
[parameters]
b = 2
d = 1
[species.n]
count = 3
birth = "b"
death = "d + n"
[run]
until = 2
points = 5
"""

TRAITS = """
name = "traits"
system_size = 40
[parameters]
width = 0.7
[species.fish]
density = 1
traits.x = { start = 0, start_sd = 0.3, mutation_probability = 0.3, mutation_sd = 0.2, range = [-inf, 5] }
quantities.crowding = "sum(fish, exp(-(x - other.x)^2 / width))"
birth = 1
death = "crowding + 0.1 * age"
[species.snail]
count = 10
traits.z = { start = 1, genetic_variance = 0.1, environmental_variance = 0.05 }
birth = 0.5
death = "snail + 0.1 * z^2"
[species.worm]
count = 5
death = 0.5
[run]
until = 2
points = 5
"""

STEPS = """
time = "discrete"
system_size = 30
[[environment]]
names = ["e"]
distribution = "normal"
mean = 0
sd = 0.3
[species.plant]
density = 1
traits.x = { start = 0, start_sd = 0.3, mutation_probability = 0.3, mutation_sd = 0.2 }
survival = 0.5
fecundity = "exp(e - plant - x^2)"
[run]
until = 6
"""

counts, traits, steps = map(ibm.loads, (COUNTS, TRAITS, STEPS))
EVERYTHING = {
    "snapshots": [0.3, 2],
    "histograms": {"fish.x": None, "snail.z": [0, 1, 1.5, float("inf")]},
    "observe": {"load": "sum(fish, other.x^2)"},
    "count_events": True,
}
TABLES = (
    "table",
    "outcomes",
    "extinctions",
    "individuals",
    "histograms",
    "observed",
    "event_counts",
    "failures",
)


def assert_same(one, other):
    """Every table, to the last bit."""
    assert type(one) is type(other)
    for name in TABLES:
        assert hasattr(one, name) == hasattr(other, name), name
        if hasattr(one, name):
            pd.testing.assert_frame_equal(
                getattr(one, name), getattr(other, name), check_exact=True, obj=name
            )
