"""The notebook's equations, typed in afresh. A state holds each prey's x, and last the predator's y."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import ibm


def capacity(x):
    return np.exp(-(x**2))


def competition(x1, x2):
    return np.exp(-0.5 * (x1 - x2) ** 2)


def attack(x, y):
    return 100 * np.exp(-0.2 * (x - y - np.log(0.5)) ** 2)


def conversion(x, y):
    return 0.2 * np.exp(x - y)


def mortality(y):
    return np.exp(-y)


def densities(state):
    x, y = np.array(state[:-1], dtype=float), state[-1]
    prey = np.column_stack([competition(x[:, None], x) / capacity(x)[:, None], attack(x, y)])
    predator = np.append(attack(x, y) * conversion(x, y), 0)
    return np.linalg.solve(np.vstack([prey, predator]), np.append(np.ones(len(x)), mortality(y)))


def fitness(state, place, mutant):
    x, y, n = np.array(state[:-1]), state[-1], densities(state)
    if place < len(x):
        return 1 - competition(mutant, x) @ n[:-1] / capacity(mutant) - attack(mutant, y) * n[-1]
    return (attack(x, mutant) * conversion(x, mutant)) @ n[:-1] - mortality(mutant)


def slope(state, place, mutant):
    return fitness(state, place, mutant + 1e-30j).imag / 1e-30


def gradients(state):
    return np.array([slope(state, place, own) for place, own in enumerate(state)])


def curvatures(state, h=1e-5):
    return np.array([slope(state, i, own + h) - slope(state, i, own - h) for i, own in enumerate(state)]) / (
        2 * h
    )


def jacobian(state, h=1e-5):
    return np.transpose(
        [gradients(state + step) - gradients(state - step) for step in h * np.eye(len(state))]
    ) / (2 * h)


def singular_point(guess):
    return fsolve(gradients, guess, xtol=1e-12)


def orbit(start, prey_variance, times, **options):
    """The canonical equation with μ = 1, and a variance of 1 for the predator."""
    variances = np.append(np.full(len(start) - 1, prey_variance), 1)

    def drift(_, state):
        return variances * densities(state) * gradients(state) / 2

    return solve_ivp(drift, (0, times[-1]), start, "DOP853", times, rtol=1e-9, atol=1e-10, **options)


def example(start, size, prey, predator):
    """The bundled example at the equilibrium of `start`. `prey` and `predator` are each μ and σ."""
    names = [
        f"{species}_{key}" for key in ("start", "density", "mu", "sd") for species in ("prey", "predator")
    ]
    values = [*start, *densities(start), prey[0], predator[0], prey[1], predator[1]]
    return ibm.load("coevolution").with_values(
        system_size=size, **dict(zip(names, map(float, values), strict=True))
    )


def in_notebook_time(start, prey_variance):
    """μ × size is 1, as in the notebook, with enough individuals that no founder is rounded away."""
    return example(start, 1e6, (1e-6, prey_variance**0.5), (1e-6, 1))


def means(table):
    """[row, (x, y)] from a table of species."""
    prey, predator = (table[table["species"] == name] for name in ("prey", "predator"))
    return np.column_stack([prey["x_mean"], predator["y_mean"]])
