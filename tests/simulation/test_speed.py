"""What `ibm bench` reports. How fast the engine is belongs to the benchmarks."""

import json

import pytest

import ibm
from ibm.cli import main
from ibm.simulation.slow_paths import hints

SATURATING = """
system_size = 300
[species.fish]
density = 1
traits.x = { start_sd = 0.5, mutation_probability = 1, mutation_sd = 0.1 }
birth = 1
death = "%s"
"""


def hints_for(death):
    model = ibm.loads(SATURATING % death)
    runs = ibm.simulate(model, until=2, seed=1)
    return " ".join(hints(model, runs.effort | {"events": runs.events}))


def test_hints_name_the_slow_path():
    assert hints_for("sum(fish, exp(-(x - other.x)^2))") == ""
    assert "species.fish.death: not linear in a sum" in hints_for("sum(fish, exp(-(x - other.x)^2))^2")
    assert "worked out one by one" in hints_for("fish + sqrt(x - x)")


@pytest.mark.parametrize("example", ["logistic", "lottery"])
def test_bench_reports_each_size_and_thread_count(example, capsys, tmp_path):
    flags = ["--sizes", "1000,100", "--seconds", "0.02", "--threads", "3", "--json", "--out", str(tmp_path)]
    assert main(["bench", example, *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [row["system_size"] for row in report["sizes"]] == [100, 1000]
    assert [row["threads"] for row in report["threads"]] == [1, 2, 3]
    assert list(tmp_path.glob("*.png"))
