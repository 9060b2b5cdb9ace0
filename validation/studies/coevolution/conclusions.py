"""Each conclusion of the notebook, from the general machinery and from the notebook's own equations."""

import numpy as np
from scipy.interpolate import CubicSpline

import ibm
from validation.studies.coevolution import notebook
from validation.study import Study


def run(study: Study) -> None:
    one = _singular_point(study, {}, [0.1, 0.5])
    study.claim(
        one.stability == "weak", "with one prey the point is weakly stable, but not strongly or totally"
    )
    study.claim(one.branching == ["prey"], "the prey can branch there, and the predator cannot")
    two = _singular_point(study, {"prey": 2}, [-1, 1.7, 1.1])
    study.claim(
        two.stability == "total" and two.uninvadable, "with two prey it is totally stable and uninvadable"
    )
    _threshold(study, one.jacobian.to_numpy())
    _cycle(study)
    _spiral_and_branching(study, two)


def _singular_point(study: Study, morphs, guess):
    (point,), state = ibm.singular_points(ibm.load("coevolution"), morphs), notebook.singular_point(guess)
    study.note(point.summary())
    pairs = [
        ([*point.traits.values()], state),
        ([*point.densities.values()], notebook.densities(state)),
        ([*point.curvatures.values()], notebook.curvatures(state)),
        (point.jacobian, notebook.jacobian(state)),
    ]
    same = all(np.allclose(found, expected, rtol=0, atol=1e-7) for found, expected in pairs)
    study.claim(same, "its traits, densities, curvatures and Jacobian are the notebook's to 1e-7")
    return point


def _threshold(study: Study, jacobian) -> None:
    prey, predator = notebook.densities([0, np.log(2)])
    ratio = -predator * jacobian[1, 1] / (prey * jacobian[0, 0])
    models = [notebook.in_notebook_time((0, 0), ratio * factor) for factor in (0.999, 1.001)]
    study.claim(
        [ibm.singular_points(each)[0].attracting for each in models] == [True, False],
        f"it attracts while the prey's μσ² is under {ratio:.6f} of the predator's",
    )


def _follows(study: Study, start, variance, until, points=101):
    prediction = ibm.predict(
        notebook.in_notebook_time(start, variance), "canonical", until=until, points=points
    )
    times, path = np.linspace(0, until, points), notebook.means(prediction.table)
    error = abs(path - notebook.orbit(start, variance, times).y.T).max()
    study.claim(
        error < 1e-4, f"from {start}, the orbit is the notebook's within {error:.1g} up to t = {until:,}"
    )
    return prediction, times, path


def _cycle(study: Study) -> None:
    prediction, times, path = _follows(study, (-1, -2), 1, *((1000,) if study.quick else (30_000, 3001)))
    if study.quick:
        return
    curve = CubicSpline(times, path[:, 0])
    upward = [time for time in curve.roots(extrapolate=False) if curve(time, 1) > 0]
    periods, heights = np.diff(upward[-3:]), np.interp(upward[-3:], times, path[:, 1])
    study.claim(
        np.ptp(periods) < 0.1 and np.ptp(heights) < 1e-3 and prediction.branchings.empty,
        f"with equal variances it ends on a limit cycle of period {periods[-1]:.2f}, and nothing branches",
    )
    study.figure("cycle", ibm.evolve(prediction.model, until=20_000).plot())


def _spiral_and_branching(study: Study, end) -> None:
    centre = np.array([0, np.log(2)])
    _, _, path = _follows(study, (2, 4), 0.1, 2000 if study.quick else 25_000)  # it branches before 30,000
    if not study.quick:
        angles = np.unwrap(np.arctan2(*(path - centre).T))
        turns, distance = abs(angles[-1] - angles[0]) / (2 * np.pi), np.linalg.norm(path[-1] - centre)
        study.claim(
            turns > 1 and distance < 0.1,
            f"with slower prey it spirals in, {turns:.1f} turns to {distance:.1g}",
        )
        whole = ibm.evolve(notebook.in_notebook_time((2, 4), 0.1), until=150_000)
        study.figure("spiral", whole.plot())
        study.claim(
            whole.prediction.branchings["species"].tolist() == ["prey"]
            and np.allclose([*whole.end_point.traits.values()], [*end.traits.values()]),
            "there the prey branch once, and the orbit ends at the point with two prey",
        )
    split = ibm.predict(notebook.in_notebook_time(centre, 0.1), "canonical", until=20_000, points=2).morphs
    last, half = split[split["time"] == 20_000], 0.01 * 0.1**0.5
    found = [*last["x"].dropna(), *last["y"].dropna()]
    expected = notebook.orbit([-half, half, centre[1]], 0.1, [20_000]).y[:, -1]
    study.claim(
        np.allclose(found, expected, atol=1e-4), f"20,000 after the split the traits are {np.round(found, 5)}"
    )
