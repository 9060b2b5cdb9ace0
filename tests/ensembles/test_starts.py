import numpy as np
import pandas as pd
import pytest

import ibm
from tests.ensembles.models import counts, steps, traits


def ordered(individuals):
    rows = individuals.drop(columns="time")
    return rows.sort_values(list(rows.columns), ignore_index=True)


def test_a_table_gives_exactly_the_founders():
    start = pd.DataFrame(
        {
            "species": ["fish", "snail", "fish"],
            "x": [1, np.nan, -2],
            "z": [np.nan, 3, np.nan],
            "age": [4, np.nan, 0.5],
            "count": [2, 1, 1],
        }
    )
    found = ordered(ibm.simulate(traits, start=start, snapshots=[0], seed=1).individuals)
    assert found.species.tolist() == ["fish", "fish", "fish", "snail"]
    assert found.x[:3].tolist() == [-2, 1, 1] and found.age[:3].tolist() == [0.5, 4, 4]
    assert found.z[3] == found.z_breeding_value[3] == 3


def test_founders_without_traits_are_drawn_as_the_model_says():
    start = pd.DataFrame({"species": ["fish", "snail", "worm"], "count": [40, 10, 5]})
    assert ibm.simulate(traits, start=start, seed=1).table.equals(ibm.simulate(traits, seed=1).table)


@pytest.mark.parametrize(
    "text", ["[species.n]\ndeath = '1e6 * (age > 5)'", "time = 'discrete'\n[species.n]\nsurvival = 'age < 5'"]
)
def test_given_ages_count(text):
    start = pd.DataFrame({"age": [0, 10], "count": [3, 4]})
    assert ibm.simulate(ibm.loads(text), start=start, until=1, points=2).table["count"].tolist() == [7, 3]


def test_a_spreadsheet_is_read_and_its_faults_are_placed(tmp_path):
    path = tmp_path / "start.csv"
    path.write_text("species;x;count\nfish;0,5;3\nfish;1,5;1\n", encoding="utf-8-sig")
    assert ibm.simulate(traits, start=path).table.x_mean[0] == 0.75
    path.write_text("species,x\nfish,0.5\nfish,7\n")
    with pytest.raises(ibm.ModelError, match=r"start.csv, line 3, column 'x': 7 is not"):
        ibm.simulate(traits, start=path)


@pytest.mark.parametrize("model", [traits, steps])
def test_each_replicate_goes_on_from_its_own_end(model, tmp_path):
    first = ibm.simulate(model, until=2, replicates=[5, 2, 9], seed=1, snapshots=[1, 2])
    first.save(tmp_path)
    for start in (first, tmp_path, first.individuals.query("time == 2")):
        second = ibm.simulate(model, start=start, seed=2, snapshots=[0], threads=2)
        assert second.outcomes.replicate.tolist() == [5, 2, 9]
        pd.testing.assert_frame_equal(
            ordered(second.individuals), ordered(first.individuals.query("time == 2"))
        )


def test_counts_go_on_without_snapshots_and_the_extinct_stay_so():
    first = ibm.simulate(counts.with_values(b=1), replicates=30, seed=1)
    second = ibm.simulate(counts, start=first, seed=2)
    ends = first.table.query("time == 2")["count"].tolist()
    assert 0 in ends and second.table.query("time == 0")["count"].tolist() == ends


def test_one_replicate_can_found_many():
    first = ibm.simulate(traits, replicates=[4], seed=1, snapshots=[2])
    table = ibm.simulate(traits, start=first, replicates=3, seed=2).table.query("species == 'fish'")
    assert table.query("time == 0").x_mean.nunique() == 1 and table.query("time == 2").x_mean.nunique() == 3


@pytest.mark.filterwarnings("ignore:.*grew too large")
def test_a_run_that_cannot_be_a_start_says_why():
    with pytest.raises(ibm.ModelError, match=r"snapshots=\[2\]"):
        ibm.simulate(traits, start=ibm.simulate(traits))
    with pytest.raises(ibm.ModelError, match="too large"):
        ibm.simulate(counts, start=ibm.simulate(counts, max_individuals=1))
    with pytest.raises(ibm.ModelError, match="none for replicate 2"):
        ibm.simulate(counts, start=ibm.simulate(counts, replicates=2), replicates=3)
    with pytest.warns(UserWarning, match="also had seed 1"):
        ibm.simulate(counts, start=ibm.simulate(counts, seed=1), seed=1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [1]}, "needs a column 'species'"),
        ({"species": ["fsh"]}, "Did you mean 'fish'"),
        ({"species": ["fish"], "cuont": [1]}, "Did you mean 'count'"),
        ({"species": ["fish"], "Number": [9]}, "rename it 'count'"),
        ({"kind": ["fish"]}, "no column is named species"),
        ({"species": "fish", "x": [1, np.nan]}, "row 2, column 'x': this 'fish' has no x"),
        ({"species": "fish", "x": ["big"]}, "'big' is not a number"),
        ({"species": "fish", "x": [-np.inf]}, "finite"),
        ({"species": "fish", "x": [1], "age": [-1]}, "column 'age'"),
        ({"species": "worm", "count": [-1]}, "whole number"),
        ({"species": "worm", "count": [1.5]}, "whole number"),
        ({"species": "fish", "count": [1e12]}, "the limit"),
        ({"species": "worm", "time": [0, 1]}, "several times"),
    ],
)
def test_bad_tables_are_refused(columns, message):
    with pytest.raises(ibm.ModelError, match=message):
        ibm.simulate(traits, start=pd.DataFrame(columns))
