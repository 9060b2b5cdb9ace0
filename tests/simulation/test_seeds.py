"""A replicate's path depends on the model, the seed and its number alone."""

import pytest
from pandas.testing import assert_frame_equal

import ibm
from tests.simulation.cases import COUNTS, TRAITS

CASES = COUNTS | TRAITS
NAMES = ["logistic", "epidemic", "seasons", "pulse", "linear sum", "saturating", "contests", "rare mutation"]
NAMES += ["loose bounds", "weighted mates", "moving optimum", "maturity"]


def rows(model, keep="time >= 0", **changes):
    options = {"until": 1, "points": 5, "replicates": 6, "seed": 7, "threads": 1} | changes
    return ibm.simulate(model, **options).table.query(keep).reset_index(drop=True)


@pytest.mark.parametrize("size", [8, 150])
@pytest.mark.parametrize("name", NAMES)
def test_nothing_else_changes_the_path(name, size):
    model = CASES[name].model(size)
    table = rows(model)
    for other in (
        rows(model, threads=3),
        rows(model, "replicate < 6", replicates=9),
        rows(model, "time <= 1", until=2, points=9),
        rows(model, "time % 0.25 == 0", points=65),
        rows(model, snapshots=[0.1, 0.77], count_events=True),
    ):
        assert_frame_equal(other, table, check_exact=True)
    alone = table[table.replicate == 4].reset_index(drop=True)
    assert_frame_equal(rows(model, replicates=[4]), alone, check_exact=True)
    assert not rows(model, seed=8).equals(table)


def test_neighbouring_seeds_and_replicates_share_no_stream():
    model = TRAITS["own trait"].model(5)
    founders = [each for seed in range(5) for each in rows(model, "time == 0", seed=seed).x_mean]
    assert len(set(founders)) == 30
