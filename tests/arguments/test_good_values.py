"""An argument means the same in every form that Python and NumPy give it."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibm
from tests.arguments.calls import CENSUS, MODEL, PLAIN, SIGNS


def forms_of_list(values):
    return [tuple(values), np.array(values), pd.Series(values), iter(values), dict.fromkeys(values).keys()]


@pytest.mark.parametrize(
    ("name", "plain", "others"),
    [
        ("points", 3, [3.0, np.uint8(3), np.float32(3), np.array(3)]),
        ("until", 0.5, [np.float32(0.5), Fraction(1, 2)]),
        ("seed", 2**64 - 1, [np.uint64(2**64 - 1)]),
        ("replicates", [1, 2], [range(1, 3), [1.0, 2.0], *forms_of_list([1, 2])]),
        ("snapshots", [0.5], [0.5, np.float64(0.5), *forms_of_list([0.5])]),
        ("count_events", True, [1, np.True_]),
        ("count_events", False, [0, None, np.False_]),
        ("histograms", True, [np.True_, "n.x", {"n.x": None}, *forms_of_list(["n.x"])]),
        ("histograms", {"n.x": [0, 1, np.inf]}, [{"n.x": each} for each in forms_of_list([0, 1, np.inf])]),
        ("method", "exact", [np.str_("exact")]),
    ],
)
def test_a_run_is_the_same(name, plain, others):
    def tables(value):
        return {
            key: each.to_pandas()
            for key, each in ibm.simulate(MODEL, **{"seed": 1, name: value}).arrow.items()
        }

    expected = tables(plain)
    for found in map(tables, others):
        assert found.keys() == expected.keys()
        assert all(found[key].equals(expected[key]) for key in found)


def test_a_path_and_numbers_for_flags(tmp_path):
    ibm.simulate(MODEL, seed=1, out=tmp_path / "runs", overwrite=None, resume=0)
    with pytest.raises(ibm.ModelError, match="not empty"):
        ibm.simulate(MODEL, seed=2).save(tmp_path / "runs", overwrite=0)
    ibm.simulate(MODEL, seed=2).save(tmp_path / "runs", overwrite=1, csv=np.True_)
    assert ibm.read_results(tmp_path / "runs").seed == 2
    assert Path(tmp_path, "runs", "table.csv").exists()


def test_a_sweep_reads_iterators_once_for_all_points():
    edges = {"n.x": iter([-1, 0, 1])}
    found = ibm.sweep(MODEL, {"K": iter([1, 2])}, snapshots=iter([0]), histograms=edges, seed=1)
    assert set(found.individuals["K"]) == set(found.histograms["K"]) == {1, 2}


def test_a_map_stores_numpy_arguments(tmp_path):
    asked = {"replicates": range(2), "max_replicates": np.int8(10), "until": np.array(1), "histograms": False}
    ibm.sweep(PLAIN, {"K": np.int64(1)}, against="mean-field", out=tmp_path, **asked)
    assert ibm.read_results(tmp_path).table["replicates"].tolist() == [10]


def test_a_column_by_any_kind_of_number():
    assert ibm.fit_growth(CENSUS, time=np.int64(1), count=2.0, skip_zeros=0).doubling_time == pytest.approx(3)


def test_a_sample_that_is_unstable_by_any_kind_of_flag():
    analysis = ibm.loops(np.array([[-1, 1], [1, -1]]), 10.0, np.int8(1), transpose=0)
    assert [np.linalg.det(analysis.sample(stable=each)) > 0 for each in (0, 1, np.False_)] == [
        False,
        True,
        False,
    ]
    assert ibm.loops(iter(SIGNS), 10).stable_share == 1
