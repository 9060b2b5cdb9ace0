"""What the name of a column says about it."""

import re


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(word.removesuffix("s") for word in text.split())


TIME = vocabulary(
    "t time date datetime timestamp year yr month week day hour step generation century decade "
    "jahr datum année annee año ano anno fecha"
)
_FILLER = {"of", "the", "estimated", "census", "survey", "elapsed", "observed"}
_PLACE = vocabulary(
    "site location locality place country nation region province state county district municipality city "
    "town village territory area zone plot subplot quadrat transect route station grid block colony roost "
    "island lake pond river stream reef bay beach forest park reserve patch field farm entity "
    "ort standort gebiet lieu sitio localidad lugar"
)
# Like a place, each of these has a population of its own.
_POPULATION = vocabulary(
    "species taxon binomial population subpopulation herd stock strain treatment replicate flask tank"
)
_NUMBERED = vocabulary(
    "site location locality plot subplot quadrat transect route station block region district replicate flask"
)
_LABEL = vocabulary("id name code no nr num number label")


def word_list(name: str) -> list[str]:
    """Lower case, without a unit in brackets or the number that tells clocks apart, as in day.1."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name)).lower()
    if (numbered := re.fullmatch(r"([a-z]{2,})[._ ]*\d\d?", name)) and numbered[1] in TIME:
        name = numbered[1]
    return [word for word in re.findall(r"[^\W_]+", name) if word not in _FILLER]


def words(name: str) -> set[str]:
    return {word.removesuffix("s") for word in word_list(name)}


def says_only(name: str, known: frozenset[str]) -> bool:
    return set() < words(name) <= known


def names_place(name: str, *, numbered: bool) -> bool:
    """Over numbers, 'site' names places; but 'sites' and 'area' are amounts, and 'lake' may hold counts."""
    said = word_list(name)
    core = [word for word in said if word not in _LABEL]
    if not core:
        return False
    if not numbered:
        return core[-1].removesuffix("s") in _PLACE | _POPULATION or core in (["scientific"], ["common"])
    if said[-1] in _LABEL - {"number", "no", "num"}:
        return core[-1] in _PLACE | _POPULATION
    return core == said[:1] and core[0] in _NUMBERED


def counts_back(name: str) -> bool:
    return bool(re.search(r"(?i)(?<![a-z])(ago|bp|before present)(?![a-z])", name))
