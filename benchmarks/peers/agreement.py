"""Does a peer draw from the same distribution as the engine?"""

import numpy as np
from scipy.stats import ks_2samp

import ibm

FALSE_ALARM = 1e-4


def final_states(model, until, replicates):
    """A row a replicate: each species' last count, and its trait's mean and variance (0 if extinct)."""
    runs = ibm.simulate(model, until=until, points=2, replicates=replicates, seed=1, threads=1, force=True)
    last = runs.table[runs.table["time"] == until].sort_values("replicate", kind="stable")
    return last.filter(items=["count", "x_mean", "x_var"]).fillna(0).to_numpy(float).reshape(replicates, -1)


def p_value(ours, theirs):
    """Kolmogorov-Smirnov tests of each column, with Bonferroni's correction. Ties only make it safer."""
    # Rounding keeps a variance of 0 in one program from differing from 1e-32 in the other.
    columns = zip(np.round(ours, 9).T, np.round(theirs, 9).T, strict=True)
    return ours.shape[1] * min(ks_2samp(*pair).pvalue for pair in columns)


def require_agreement(theirs, model, biased, until):
    """The peer's sample must pass for `model`, and must not pass for `biased`."""
    replicates = 4 * len(theirs)
    assert p_value(final_states(model, until, replicates), theirs) > FALSE_ALARM, "the peer differs"
    assert p_value(final_states(biased, until, replicates), theirs) < FALSE_ALARM, "the check is too weak"
