"""What an ensemble costs beside its events: time for a tiny replicate, threads, and memory when streaming."""

import shutil
import subprocess
import sys

import pytest

import ibm

TINY = "system_size = 50\n[species.n]\ndensity = 1\nbirth = 1\ndeath = 'n'"  # 100 events in a unit of time
REPLICATES = 100_000

# In a process of its own, whose peak is then the run's.
STREAM = f"""
import resource, sys, ibm
model = ibm.loads({TINY!r})
runs = ibm.simulate(model, until=1, points=100, replicates=int(sys.argv[2]), seed=1, out=sys.argv[1])
runs.summary()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def test_a_tiny_replicate(benchmark):
    model = ibm.loads(TINY)
    benchmark.pedantic(
        lambda: ibm.simulate(model, until=1, points=11, replicates=REPLICATES, seed=1, threads=1).table,
        rounds=3,
    )
    benchmark.extra_info["microseconds a replicate"] = 1e6 * benchmark.stats["min"] / REPLICATES


@pytest.mark.benchmark(group="threads")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("until", "replicates"), [(1, 2 * REPLICATES), (10_000, 40)], ids=["tiny", "long"])
def test_threads(benchmark, threads, until, replicates):
    options = {"until": until, "points": 11, "replicates": replicates, "seed": 1, "threads": threads}
    benchmark.pedantic(ibm.simulate, (ibm.loads(TINY),), options, rounds=3)


@pytest.mark.parametrize("name", ["logistic", "competition"])
def test_from_loading_to_a_result(benchmark, name):
    benchmark(lambda: ibm.simulate(ibm.load(name), until=1e-3, replicates=1, seed=1))


@pytest.mark.parametrize("rows", [10**6, 10**7])
def test_streaming(benchmark, rows, tmp_path):
    def stream():
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        command = [sys.executable, "-c", STREAM, str(tmp_path / "out"), str(rows // 100)]
        return int(subprocess.run(command, check=True, capture_output=True).stdout)

    peak = benchmark.pedantic(stream, rounds=1)
    benchmark.extra_info["peak MB"] = peak / 1e6
    benchmark.extra_info["MB on disk"] = (
        sum(each.stat().st_size for each in (tmp_path / "out").iterdir()) / 1e6
    )
    assert peak < 1e9
