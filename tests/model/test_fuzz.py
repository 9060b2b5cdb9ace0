"""Any input gives a model or a ModelError."""

import contextlib
import copy

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ibm
from ibm.model.files import examples
from tests.model.helpers import fish, value

fuzz = settings(
    max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
TEXTS = [path.read_text(encoding="utf-8") for path in examples().values()]
DOCUMENTS = [ibm.load(name).to_dict() for name in examples()]
WORDS = "x a q f fish other partner . , ( ) sum mean where min exp t age + - * / ^ < >= 0 1.5 1e999 − × ²"
KEYS = (
    "species traits quantities events add parameters functions run environment names series mean correlation "
    "count density range mutation_correlation genetic_variance actor partner become remove time format x f(x)"
)

formulas = st.lists(st.sampled_from([*WORDS.split(), " "]) | st.characters(), max_size=14).map("".join)
keys = st.sampled_from(KEYS.split()) | st.text(max_size=3) | st.integers(0, 2) | st.none()
odd = st.sampled_from(["discrete", "actor", "\ud800", 1j, b"x", np.array(1.0), np.eye(2), np.True_, 10**400])
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.dates() | formulas | keys | odd,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=5,
)


def read(reader, source):
    with contextlib.suppress(ibm.ModelError):
        assert isinstance(reader(source), ibm.Model)


def containers(node):
    if isinstance(node, dict | list) and node:
        yield node
        for child in node.values() if isinstance(node, dict) else node:
            yield from containers(child)


@fuzz
@given(formulas)
def test_any_formula(text):
    read(ibm.Model.from_dict, fish({"f(u)": "u"}, {"a": 1}, quantities={"q": "x"}, death=text))
    read(ibm.Model.from_dict, fish({"f(u)": text}, {"a": text}))
    read(ibm.Model.from_dict, fish({text: "1"}))


@fuzz
@given(st.sampled_from(range(len(DOCUMENTS))), st.integers(0, 999), st.integers(0, 999), keys, anything)
def test_any_value_in_any_place(number, table, entry, key, new):
    for replaces in (True, False):
        document = copy.deepcopy(DOCUMENTS[number])
        found = list(containers(document))
        target = found[table % len(found)]
        if isinstance(target, list):
            target[entry % len(target)] = new
        else:
            target[list(target)[entry % len(target)] if replaces else key] = new
        read(ibm.Model.from_dict, document)


@fuzz
@given(
    st.sampled_from(range(len(TEXTS))), st.floats(0, 1), st.integers(0, 20), st.binary(max_size=4), formulas
)
def test_any_damage_to_a_file(tmp_path_factory, number, share, length, noise, text):
    path, content = tmp_path_factory.getbasetemp() / "damaged.toml", TEXTS[number].encode()
    start = int(share * len(content))
    for insert in (noise, text.encode(errors="ignore")):
        path.write_bytes(content[:start] + insert + content[start + length :])
        read(ibm.load, path)


arithmetic = st.recursive(
    st.sampled_from(["1.5", "2.0", "0.25", "3.0"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=7,
)


@fuzz
@given(arithmetic)
def test_precedence_is_pythons(text):
    with contextlib.suppress(ArithmeticError):
        expected = eval(text)
        found = value(text.replace("**", "^"))
        if not isinstance(expected, complex):
            assert found == pytest.approx(expected)
