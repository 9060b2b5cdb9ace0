"""The fitted growth as a model of individuals."""

import math
from typing import Any

from ibm.census.census import CountSeries
from ibm.census.statistics import overall_rate
from ibm.model import Model

_LARGEST = 100_000  # individuals: a larger population is scaled down, so that `check` takes seconds
_FOUNDERS = 1000


def fitted_model(census: CountSeries, discrete: bool) -> Model:
    rate, first = overall_rate(census), float(census.counts[0])
    peak, span = max(first, float(census.counts[-1])), float(census.times[-1] - census.times[0])
    description = (
        f"Constant growth per {census.unit}, fitted to a census that starts at {census.times[0]:.6g}. "
        "Counts show only births minus deaths: turnover adds to both."
    )
    document: dict[str, Any] = {"name": "fitted growth", "description": description}
    species: dict[str, Any] = {"count": round(first)}
    if peak > _LARGEST or not first.is_integer():
        founders = max(10, min(_FOUNDERS, round(_LARGEST * first / peak)))
        document["description"] += " Densities are in the census's units, and system_size scales the counts."
        document["system_size"], species = founders / first, {"density": first}
    if discrete:
        document |= {"time": "discrete", "parameters": {"r": rate, "turnover": 0}}
        document["parameters"]["survives"] = "min(exp(r), 1) * (1 - turnover)"
        species |= {"survival": "survives", "fecundity": "exp(r) - survives"}
    else:
        document["parameters"] = {"r": rate, "turnover": 0}
        species |= {"birth": "max(r, 0) + turnover", "death": "max(-r, 0) + turnover"}
    until = math.ceil(round(span, 9)) if discrete else span
    return Model.from_dict(document | {"species": {"population": species}, "run": {"until": until}})
