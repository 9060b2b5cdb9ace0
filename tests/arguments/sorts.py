"""Sorts of value that a user might give, each with some samples and a strategy for more."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import ibm


class Endless:
    def __iter__(self):
        while True:
            yield "banana"


SAMPLES = {
    "none": [None],
    "bool": [True, False, np.True_],
    "count": [3, 3.0, np.int64(3), np.array(3)],
    "fraction": [2.5, np.float32(0.5)],
    "negative": [-1, -2.5],
    "large": [2**70, 1e300],
    "huge": [10**400, -(10**5000)],
    "nan": [math.nan, np.array(math.nan)],
    "infinite": [math.inf, -math.inf],
    "word": ["banana", "no", "3", "logistic"],
    "empty text": [""],
    "odd text": ["a\0b", "x" * 5000, "\ud800"],
    "path": [Path("banana")],
    "model": [ibm.load("logistic")],
    "counts": [[2, 3], (2, 3), np.array([2, 3]), {2, 3}, pd.Series([2, 3])],
    "words": [["moments", "lande"], ("banana",), np.array(["moments", "lande"])],
    "empty list": [[], np.empty(0)],
    "empty mapping": [{}],
    "mapping": [{"banana": 1}, {2: 3, 3: 4}, {None: None}],
    "frame": [pd.DataFrame(), pd.DataFrame({2: ["a"], 3: ["b"]})],
    "junk": [
        *(object(), dict, len, ..., 1j, b"\2\3", bytearray(b"\2\3"), pd.NA, np.timedelta64(3, "D")),
        *([None], [[2], [3, 4]], [{}], [2, math.nan], [2, 10**5000], [False, True], [2, "a"], Endless()),
        *(np.full((2, 3), 2.5), np.array([1j, 2j])),
    ],
}
# By index, since hypothesis prints what it samples from, and Python refuses to print a huge number.
_JUNK = st.integers(0, len(SAMPLES["junk"]) - 1).map(lambda index: SAMPLES["junk"][index])
_WORDS = st.text("qxzé .-,", max_size=6).map("q{}".format)
_MORE = {
    "count": st.integers(2, 9),
    "fraction": st.floats(0.01, 100).filter(lambda each: each % 1),
    "negative": st.integers(-(10**9), -1) | st.floats(-1e9, -1e-9),
    "large": st.integers(2**64, 2**200) | st.floats(1e20, 1e308),
    "huge": st.integers(309, 6000).map(lambda digits: 10**digits),
    "word": _WORDS,
    "odd text": _WORDS.map("{}\0".format),
    "counts": st.lists(st.integers(2, 9), min_size=1, max_size=4),
    "words": st.lists(_WORDS, min_size=1, max_size=3),
    "mapping": st.dictionaries(_WORDS | st.integers(), _JUNK, min_size=1, max_size=2),
    "junk": st.recursive(
        _JUNK,
        lambda inner: st.lists(inner, min_size=1, max_size=3) | st.tuples(inner),
        max_leaves=4,
    ),
}
VALUES = st.one_of(st.tuples(st.just(sort), values) for sort, values in _MORE.items())
