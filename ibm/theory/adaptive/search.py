"""Finds where all selection gradients vanish, by Newton's method from many places at once."""

import numpy as np

from ibm.numerics.arrays import Floats, Indices
from ibm.numerics.matrices import solve
from ibm.numerics.newton import newton
from ibm.progress import report
from ibm.theory.adaptive.community import Community, Residents
from ibm.theory.adaptive.fitness import jacobian, selection, turnover
from ibm.theory.adaptive.horizon import long_time
from ibm.theory.adaptive.orbit import Orbit
from ibm.theory.adaptive.residents import balance, balance_all, viable

_SEEDS = 6000


def reach(community: Community, start: Floats) -> Floats:
    """The scale of each evolving trait: its range or, without one, the size of its start and of its steps."""
    guess = np.maximum(np.maximum(abs(start[community.evolving]), 3 * community.step), 1)
    width = community.high - community.low
    return np.asarray(np.where(np.isfinite(width), width, guess))


def viable_seeds(start: Residents) -> tuple[Floats, Floats]:
    """Traits and densities of viable communities: the start, and others at every distance from it."""
    community, generator = start.community, np.random.default_rng(0)
    centre, scale = start.x[community.evolving], reach(community, start.x)
    count = max(500, min(_SEEDS, 2_000_000 // len(start.n) ** 3))
    radius = community.step * (10 * scale / community.step) ** np.sqrt(generator.random((count, 1)))
    values = centre + radius * generator.standard_normal((count, len(centre)))
    bounded = np.isfinite(community.high - community.low)
    anywhere = np.where(bounded, community.low, 0) + scale * generator.random(values.shape)
    outside = (values < community.low) | (values > community.high)
    values = np.where(outside, np.where(bounded, anywhere, 2 * centre - values), values)
    x = np.tile(start.x, (count + 1, 1))
    x[1:, community.evolving] = values
    n = balance_all(community, x, start.n)
    return x[good := np.isfinite(n[:, 0])], n[good]


def after_branching(start: Residents, counts: tuple[int, ...]) -> list[Residents]:
    """Communities of these counts that evolution from `start` passes, which a blind search may miss."""
    orbit = Orbit(start, np.array([0, long_time(start)]), steps=1500, most_morphs=sum(counts))
    passed = [each for each in orbit.steps if each.community.counts == counts]
    return [Residents(each.community, each.x[0], each.n[0]) for each in passed[::-10]]


def find_roots(start: Residents, x: Floats, n: Floats) -> list[Residents]:
    """The distinct singular points that the seeds lead to, the nearest to `start` first."""
    community, scale = start.community, reach(start.community, start.x)
    keep = slice(None, max(40, min(400, 200_000 // len(start.n) ** 3)))
    found: list[Residents] = []
    roots = [in_order(Residents(community, *each)) for each in _roots(community, x[keep], n[keep], scale)]
    for root in sorted(roots, key=lambda each: float(np.linalg.norm(each.x - start.x))):
        known = (abs(root.x - each.x)[community.evolving] < 1e-5 * scale for each in found)
        if not any(map(np.all, known)) and _distinct_morphs(root, scale) and not root.fault():
            found.append(root)
    # Where selection has faded to nothing every point is singular, and only the start is of interest.
    return [each for each in found if np.array_equal(each.x, start.x) or _isolated(each, scale)]


def _roots(community: Community, x: Floats, n: Floats, scale: Floats) -> list[tuple[Floats, Floats]]:
    """A point holds the traits and then the densities, which follow them."""
    evolving, count = community.evolving, x.shape[1]

    def step(points: Floats, _: Indices) -> tuple[Floats, Floats]:
        report(f"{len(points)} searches are open")
        (x, n), steps = np.hsplit(points, [count]), np.zeros(points.shape)
        gradient, (slopes, shift) = selection(community, x, n).gradient, jacobian(community, x, n)
        # A trait that nothing depends on has a row of zeros, and stays where it is.
        slopes = slopes + np.eye(len(scale)) * ~(slopes.any(axis=2) | (gradient != 0))[..., None]
        moves = -solve(slopes, gradient[..., None])
        steps[:, evolving], steps[:, count:] = moves[..., 0], (shift @ moves)[..., 0]
        return steps, abs(moves[..., 0] / scale).max(axis=1)

    def move(points: Floats, steps: Floats) -> Floats:
        x, guess = np.hsplit(points + steps, [count])
        x[:, evolving] = x[:, evolving].clip(community.low, community.high)
        n = balance(community, x, np.maximum(guess, points[:, count:] / 4))
        return np.where(viable(community, x, n)[:, None], np.hstack([x, n]), np.nan)

    found = newton(
        step,
        np.hstack([x, n]),
        move=move,
        tolerance=1e-9,
        iterations=100,
        radius=0.25,
        widest=1e20,
        shortest=4e-5,
    )
    return [(each[:count], each[count:]) for each in found if np.isfinite(each).all()]


def in_order(residents: Residents) -> Residents:
    """Morphs are numbered from the least trait value up."""
    parts = list(residents.parts())
    movable = residents.rebuilt(sorted(parts, key=lambda part: tuple(part.x[part.lineage.evolving].round(7))))
    return movable._replace(tags=())


def _distinct_morphs(residents: Residents, scale: Floats) -> bool:
    community, values = residents.community, residents.x[residents.community.evolving] / scale
    return not any(
        a.lineage is b.lineage
        and a.lineage.evolving
        and abs(values[a.evolving] - values[b.evolving]).max() < 1e-5
        for index, a in enumerate(community.morphs)
        for b in community.morphs[:index]
    )


def _isolated(residents: Residents, scale: Floats) -> bool:
    community, x, n = residents.community, residents.x[None], residents.n[None]
    rates = turnover(community, x, n)[0]
    if not negligible(jacobian(community, x, n)[0][0], rates, scale):
        return True
    beside = (
        x + np.concatenate([community.each_trait[:, 0], -community.each_trait[:, 0]]) * 0.02 * scale.min()
    )
    gradients = selection(
        community, beside, balance(community, beside, np.tile(n, (len(beside), 1)))
    ).gradient
    return bool((abs(gradients * scale) > 1e-12 * rates).any(axis=1).all())


def negligible(slopes: Floats, rates: Floats, scale: Floats) -> bool:
    """Whether a Jacobian is singular, measured against the birth rates and the traits' scales."""
    with np.errstate(divide="ignore", invalid="ignore"):  # nobody may be born at all
        scaled = slopes * np.outer(scale / rates, scale)
    return not np.isfinite(scaled).all() or bool(np.linalg.svd(scaled, compute_uv=False)[-1] < 1e-7)
