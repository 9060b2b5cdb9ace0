"""Everything in `ibm.__all__` loads, and is documented with examples that run."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ibm
from tests.released.survey import RESULTS

PUBLIC = {name: getattr(ibm, name) for name in ibm.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
FUNCTIONS |= {f"Model.{name}": getattr(ibm.Model, name) for name in ("from_dict", "to_dict", "with_values")}
EXAMPLES = RESULTS | {"explain": lambda: ibm.explain(ibm.load("logistic"))}


def section(thing, title):
    found = re.search(rf"(?m)^{title}:\n((?:    .*\n?|\n)+)", inspect.cleandoc(thing.__doc__ or ""))
    return found[1] if found else ""


def described(thing, title):
    """Several names may share a line."""
    lines = re.findall(r"(?m)^    ([\w*][\w*, ]*): \S", section(thing, title))
    return {name.lstrip("*") for line in lines for name in line.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_what_it_returns(name):
    function = FUNCTIONS[name]
    assert described(function, "Args") == set(inspect.signature(function).parameters) - {"self"}
    assert section(function, "Returns").strip()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        section(FUNCTIONS[name], "Example"), {"ibm": ibm}, name, None, 0
    )
    assert any(each.want for each in test.examples)
    assert not doctest.DocTestRunner(verbose=False).run(test).failed


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - FUNCTIONS.keys()))
def test_a_class_describes_its_attributes(name):
    assert issubclass(PUBLIC[name], Exception) or described(PUBLIC[name], "Attributes")


@pytest.mark.parametrize("name", EXAMPLES)
def test_what_users_receive_is_exported_and_has_the_attributes_that_it_describes(name):
    result = EXAMPLES[name]()
    kinds = [kind for kind in type(result).__mro__ if kind in PUBLIC.values() and kind is not ibm.Result]
    assert kinds
    attributes = {each for kind in kinds for each in described(kind, "Attributes")}
    assert attributes <= set(dir(result))
    if isinstance(result, ibm.Result):
        assert set(result.to_dict()) <= attributes


def test_the_reference_names_everything():
    page = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in PUBLIC if not re.search(rf"`(ibm\.)?{name}\b", page)] == []


@pytest.mark.parametrize("arguments", [["--help"], ["check", "--help"], ["sweep", "--help"]], ids=" ".join)
def test_the_help_needs_no_heavy_library(arguments):
    code = f"import sys, ibm.cli; ibm.cli.main({arguments}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"numpy", "pandas", "scipy", "sympy", "matplotlib"}.isdisjoint(loaded)
