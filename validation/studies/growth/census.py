"""The chapter's last question: how did the human population grow from 500 to 1900?"""

import math

import numpy as np
import pandas as pd

import ibm

# Estimates of the U.S. Census Bureau, as the chapter gives them.
MILLIONS = np.array([190, 200, 207, 220, 226, 254, 301, 360, 360, 350, 425, 545, 600, 813, 1550])
YEAR, ELAPSED = "Date (year c.e.)", "Time (years elapsed since 500 c.e.)"


def run(study):
    file = study.folder / "census.csv"
    counts = [f"{each * 10**6:,}" for each in MILLIONS]
    table = {YEAR: range(500, 2000, 100), ELAPSED: range(15), "Estimated population size": counts}
    pd.DataFrame(table).to_csv(file, index=False)
    by_century, by_year = ibm.fit_growth(file, time=ELAPSED), ibm.fit_growth(file, time=YEAR)
    study.note(by_century.summary())

    rate = np.log(MILLIONS[1:] / MILLIONS[:-1]).mean()  # the chapter's recipe, row by row
    study.claim(
        math.isclose(by_century.r, rate) and math.isclose(by_century.finite_rate, math.exp(rate)),
        f"the census: r = {by_century.r:.8f} and λ = {by_century.finite_rate:.8f} a century",
    )
    study.claim(
        math.isclose(by_year.doubling_time, 100 * math.log(2) / rate),
        f"it doubles in {by_year.doubling_time:.1f} years: the column of 'years elapsed' is in centuries",
    )
    study.claim(by_year.constant is False, "the fit warns that its growth is not constant")
    end = ibm.predict(by_year.to_model()).table["density"].iloc[-1]
    study.claim(math.isclose(end, 1550e6, rel_tol=1e-6), f"the fitted model reaches {end:.4g} in 1900")
    study.figure("census", by_year.plot())
