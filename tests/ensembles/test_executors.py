import multiprocessing
import os
import signal
import socket
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest

import ibm
from ibm.cli import ensembles, main
from ibm.simulation.results import memory
from ibm.simulation.running import pools
from tests.ensembles.models import COUNTS, EVERYTHING, assert_same, counts, traits


def test_processes_give_the_local_tables():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        first = ibm.simulate(traits, replicates=5, seed=1, executor=executor, **EVERYTHING)
        assert_same(first, ibm.simulate(traits, replicates=5, seed=1, **EVERYTHING))
        options = {"start": first, "seed": 2}
        assert_same(ibm.simulate(traits, executor=executor, **options), ibm.simulate(traits, **options))
        with pytest.raises(ibm.SimulationError, match=r"negative.*replicate 0 of"):
            ibm.simulate(counts.with_values(d=-5), replicates=9, executor=executor)


def test_a_map_on_an_executor_is_the_local_map():
    options = {"against": "mean-field", "replicates": 20, "seed": 1}
    with ThreadPoolExecutor(2) as executor:
        shared = ibm.sweep(counts, {"b": [1, 2, 3]}, executor=executor, **options)
    assert_same(shared, ibm.sweep(counts, {"b": [1, 2, 3]}, **options))


def test_a_broken_executor_is_a_clear_error_and_loses_nothing(tmp_path):
    class Breaking(Executor):
        def submit(self, function, job, *rest):
            future = Future()
            if job.numbers[0] == 3:
                future.set_exception(BrokenProcessPool("a worker died"))
            else:
                future.set_result(function(job, *rest))
            return future

    with pytest.raises(ibm.SimulationError, match="a worker died"):
        ibm.simulate(counts, replicates=6, seed=1, executor=Breaking(), out=tmp_path)
    with pytest.warns(UserWarning, match="unfinished"):
        assert ibm.read_results(tmp_path).outcomes.replicate.tolist() == [0, 1, 2, 4, 5]
    assert_same(ibm.simulate(counts, out=tmp_path, resume=True), ibm.simulate(counts, replicates=6, seed=1))


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(ibm.SimulationError, match="Install the same"):
        pools.require_version("0.0.0")


def test_dask_gives_the_local_table_though_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    (tmp_path / "model.toml").write_text(COUNTS)
    monkeypatch.setattr(ensembles.Storage, "_write_extras", lambda *_: None)
    add, received = memory.Memory.add, []
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **loopback
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = client.run(os.getpid)

        def kill_a_busy_worker(self, batch):
            if not received:
                busy = next(address for address, tasks in client.processing().items() if tasks)
                os.kill(workers[busy], signal.SIGKILL)
            received.append(batch)
            add(self, batch)

        model = counts.with_values(system_size=3000)
        options = {"until": 100, "replicates": 24, "seed": 1}
        with monkeypatch.context() as patch:
            patch.setattr(memory.Memory, "add", kill_a_busy_worker)
            assert_same(ibm.simulate(model, executor=client, **options), ibm.simulate(model, **options))
        assert not set(workers.values()) <= set(client.run(os.getpid).values())

        command = ["sweep", str(tmp_path / "model.toml"), "b=1,2", "--replicates", "3", "--seed", "1"]
        assert main([*command, "--scheduler", cluster.scheduler_address, "--out", str(tmp_path / "out")]) == 0
    assert_same(ibm.read_results(tmp_path / "out"), ibm.sweep(counts, {"b": [1, 2]}, replicates=3, seed=1))


def test_a_scheduler_that_does_not_answer(monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(ensembles, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert main(["run", "logistic", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err
