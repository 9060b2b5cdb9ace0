"""Short ways to write the models of these tests."""

import ibm


def single(*, density=1, size=1_000_000, events=(), **keys):
    """A model of one species, N."""
    species = {"N": {"density": density, **keys}}
    return ibm.Model.from_dict({"system_size": size, "species": species, "events": list(events)})


def several(*, size=1_000_000, events=(), top=None, **species):
    return ibm.Model.from_dict(
        {"system_size": size, "species": species, "events": list(events), **(top or {})}
    )


def path(model, until, points=11, species="N"):
    """The times, and the rows of one species."""
    table = ibm.predict(model, until=until, points=points).table
    rows = table[table["species"] == species]
    return rows["time"].to_numpy(), rows


def mutating(sd, probability=1, start=0, **keys):
    return {"start": start, "mutation_probability": probability, "mutation_sd": sd, **keys}
