"""The memory that a large ensemble needs while it streams to a folder."""

import shutil

import pytest

from benchmarks.memory import needs_proc, peak_bytes

TINY = "system_size = 50\n[species.n]\ndensity = 1\nbirth = 1\ndeath = 'n'"  # 100 events in a unit of time

STREAM = f"""
import sys, ibm
model = ibm.loads({TINY!r})
runs = ibm.simulate(model, until=1, points=100, replicates=int(sys.argv[2]), seed=1, out=sys.argv[1])
runs.summary()
"""


@needs_proc
@pytest.mark.parametrize("rows", [10**6, 10**7])
def test_streaming(benchmark, report, rows, tmp_path):
    def stream():
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        return peak_bytes(STREAM, tmp_path / "out", rows // 100)

    peak = benchmark.pedantic(stream, rounds=1)
    report(f"peak memory, streaming {rows:,} rows", peak / 1e6, "MB", 1000)
    benchmark.extra_info["MB on disk"] = (
        sum(each.stat().st_size for each in (tmp_path / "out").iterdir()) / 1e6
    )
    assert peak < 1e9
