"""Tables as arrays in the draft's order: every density, and then every trait mean."""

import numpy as np


def states(table):
    """[time, state] of a prediction, or [replicate, time, state] of an ensemble."""
    shape = [table[key].nunique() for key in ("replicate", "time", "species") if key in table]
    columns = table["density"], table["m_mean"].fillna(table["n_mean"])
    return np.concatenate([each.to_numpy().reshape(shape) for each in columns], axis=-1)


def gaps(path, reference):
    """The largest relative gap in a density, and the largest absolute gap in a trait mean."""
    (densities, means), (true_densities, true_means) = np.hsplit(path, 2), np.hsplit(reference, 2)
    return np.abs(densities / true_densities - 1).max(), np.abs(means - true_means).max()
