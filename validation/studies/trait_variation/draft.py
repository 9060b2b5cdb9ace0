"""The draft's equations, typed in from its text. Nothing here uses the package."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class Draft:
    """Three mappings of parameter arrays. The state is (M, N, m̄, n̄), each with an entry for each species."""

    predators: dict
    prey: dict
    pairs: dict

    def replace(self, group, **changes):
        arrays = {key: np.full_like(getattr(self, group)[key], value) for key, value in changes.items()}
        return Draft(**vars(self) | {group: getattr(self, group) | arrays})

    @property
    def start(self):
        return np.concatenate(
            [each[key] for key in ("density", "start") for each in (self.predators, self.prey)]
        )

    @property
    def A(self):
        sigma2, beta2 = (each["genetic"] + each["environmental"] for each in (self.predators, self.prey))
        return sigma2[:, None] + beta2[None, :] + self.pairs["tau"] ** 2

    @property
    def B(self):
        return self.prey["genetic"] + self.prey["environmental"] + self.prey["gamma"] ** 2

    def derivative(self, _, state):
        """Equations (1) and (2)."""
        predators, prey, pairs, A, B = self.predators, self.prey, self.pairs, self.A, self.B
        u, v = A.shape
        M, N, m, n = np.split(state, np.cumsum([u, v, u]))
        gap = pairs["theta"] - (m[:, None] - n[None, :])
        a = pairs["alpha"] * pairs["tau"] / np.sqrt(A) * np.exp(-(gap**2) / (2 * A))
        r = prey["rho"] * prey["gamma"] / np.sqrt(B) * np.exp(-((n - prey["phi"]) ** 2) / (2 * B))
        W = (pairs["e"] * a) @ N - predators["d"]
        Y = r * (1 - N / prey["K"]) - M @ a
        dW = (pairs["e"] * gap / A * a) @ N
        dY = r * (1 - N / prey["K"]) * (prey["phi"] - n) / B + M @ (gap / A * a)
        return np.concatenate([M * W, N * Y, predators["genetic"] * dW, prey["genetic"] * dY])

    def solve(self, times):
        span = (times[0], times[-1])
        return solve_ivp(self.derivative, span, self.start, "DOP853", times, rtol=1e-12, atol=1e-14).y.T

    def coexistence(self):
        """For one predator and one prey: the equilibrium, the draft's C, D and E, and the roots of P₁·P₂."""
        A, B = self.A.item(), self.B.item()
        alpha, tau, theta, e = (self.pairs[key].item() for key in ("alpha", "tau", "theta", "e"))
        rho, gamma, phi, K = (self.prey[key].item() for key in ("rho", "gamma", "phi", "K"))
        d, sigma_G2, beta_G2 = (
            each.item() for each in (self.predators["d"], self.predators["genetic"], self.prey["genetic"])
        )
        N = d * np.sqrt(A) / (e * alpha * tau)
        r = rho * gamma / np.sqrt(B)
        M = r * np.sqrt(A) / (alpha * tau) * (1 - N / K)
        C, D, E = d * sigma_G2 / A, beta_G2 * r * (1 - N / K) / A, beta_G2 * r * (1 - N / K) / B
        roots = np.concatenate(
            [np.roots([1, r * N / K, d * r * (1 - N / K)]), np.roots([1, C + E - D, C * E])]
        )
        return np.array([M, N, theta + phi, phi]), (C, D, E), roots


def _draft(predators, prey, pairs):
    vectors = [
        {key: np.array(value, float, ndmin=1) for key, value in each.items()} for each in (predators, prey)
    ]
    return Draft(*vectors, {key: np.array(value, float, ndmin=2) for key, value in pairs.items()})


# The draft gives no parameter values, so these are ours.
STABLE = _draft(
    {"density": 0.3, "start": 0.4, "genetic": 0.15, "environmental": 0.1, "d": 0.5},
    {"density": 0.5, "start": 0.9, "genetic": 0.1, "environmental": 0.15}
    | {"rho": 1.5, "gamma": 1, "phi": 0.1, "K": 1.25},
    {"alpha": 3, "tau": 0.7, "theta": 0.2, "e": 0.5},
)
CYCLING = STABLE.replace("predators", density=0.4, start=0.3, genetic=0.1, environmental=0.15).replace(
    "prey", start=0.6, genetic=0.2, environmental=0.05, gamma=1.5
)
TWO_BY_TWO = _draft(
    {"density": [0.3, 0.3], "start": [0, 0.2], "genetic": [0.15, 0.1], "environmental": [0.1, 0.1]}
    | {"d": [0.5, 0.4]},
    {"density": [0.5, 0.5], "start": [-0.3, 0.4], "genetic": [0.1, 0.12], "environmental": [0.15, 0.08]}
    | {"rho": [1.5, 1.2], "gamma": [0.8, 0.7], "phi": [-0.8, 0.9], "K": [1, 1.2]},
    {"alpha": [[3, 1.5], [1.2, 2.5]], "tau": [[0.7, 0.8], [0.9, 0.6]]}
    | {"theta": [[0.2, -0.1], [0.1, -0.2]], "e": [[0.5, 0.4], [0.45, 0.55]]},
)


def drawn(u, v, seed):
    """A community whose parameters all differ. Two decimals make each density a whole count."""
    rng = np.random.default_rng(seed)

    def draw(shape, **ranges):
        return {key: rng.uniform(*ends, shape).round(2) for key, ends in ranges.items()}

    shared = {"density": (0.2, 0.5), "start": (-1, 1), "genetic": (0.05, 0.2), "environmental": (0.05, 0.2)}
    return Draft(
        draw(u, **shared, d=(0.3, 0.6)),
        draw(v, **shared, rho=(1, 2), gamma=(0.6, 1.2), phi=(-1.5, 1.5), K=(0.8, 1.5)),
        draw((u, v), alpha=(1, 3), tau=(0.5, 1), theta=(-0.3, 0.3), e=(0.3, 0.6)),
    )
