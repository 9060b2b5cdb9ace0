import json
import math

import pytest

import ibm
from ibm.cli import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deer.csv").write_text("year;deer;boar\n2000;950;1\n2004;1.900;2\n")
    (tmp_path / "web.csv").write_text(",A,B\nA,-1,-1\nB,-1,-1\n")


def test_fit(capsys, tmp_path):
    assert main(["fit", "deer.csv"]) == 2
    assert "--count" in capsys.readouterr().err
    command = ["fit", "deer.csv", "--count", "2", "--decimal", "comma", "--write-model", "deer.toml"]
    assert main([*command, "--json", "--out", "fit"]) == 0
    assert json.loads(capsys.readouterr().out)["doubling_time"] == pytest.approx(4)
    assert ibm.load("deer.toml").parameters["r"] == pytest.approx(math.log(2) / 4)
    assert {"figure.png", "model.toml", "rates.csv"} <= {path.name for path in (tmp_path / "fit").iterdir()}
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_loops(capsys, tmp_path):
    command = ["loops", "web.csv", "--samples", "1e3", "--seed", "1", "--json", "--out", "web"]
    assert main([*command, "--write-model", "web.toml", "--pick", "unstable"]) == 0
    assert json.loads(capsys.readouterr().out)["stable_share"] == ibm.loops("web.csv", 1000, 1).stable_share
    assert not ibm.equilibrium(ibm.load("web.toml")).stable
    assert {"graph.pdf", "links.png", "by_link.csv"} <= {path.name for path in (tmp_path / "web").iterdir()}


@pytest.mark.parametrize(("capacity", "sign"), [(2, -1), (4, 1)])
def test_enrichment_turns_the_preys_self_link(capacity, sign, capsys):
    assert main(["loops", "rosenzweig-macarthur", "--set", f"K={capacity}", "--samples", "10", "--json"]) == 0
    signs = json.loads(capsys.readouterr().out)["signs"]
    assert (signs["prey"]["prey"], signs["predator"]["predator"]) == (sign, 0)
