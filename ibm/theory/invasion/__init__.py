"""`invasion`: the long-run growth rate of a species, or of a mutant, while it is rare."""

from collections.abc import Mapping

from ibm.errors import ModelError, shown, suggestion
from ibm.model import Model, arguments
from ibm.model.options import RunOptions
from ibm.model.parts import ClonalTrait
from ibm.progress import solving
from ibm.theory.invasion import continuous, discrete
from ibm.theory.invasion.result import Invasion

__all__ = ["Invasion", "checked_invader", "invasion"]

STANDARD_ERROR = 3e-4


@solving("invasion")
def invasion(
    model: Model,
    invader: str,
    traits: Mapping[str, float] | None = None,
    *,
    seed: int | None = None,
    burn_in: float | None = None,
    standard_error: float = STANDARD_ERROR,
) -> Invasion:
    """Find the long-run growth rate of a species, or of a mutant, while it is rare.

    Args:
        model: From `load`.
        invader: The species that is rare among the others.
        traits: A mutant's values by name, as in {"x": 0.1}. It is then the mutant that is rare, among all.
        seed: In a random environment, it gives the same draws at any parameter values.
        burn_in: For how long the residents first run alone.
        standard_error: In a random environment, sampling goes on until each is at most this.

    Returns:
        The growth rate and, in a lottery, its parts.

    Example:
        >>> round(ibm.invasion(ibm.load("epidemic"), "I").growth_rate, 6)
        0.295
    """
    mutant = checked_invader(model, invader, traits)
    standard_error = arguments.positive_number("standard_error", standard_error)
    burn_in = arguments.burn_in(burn_in)
    seed = RunOptions.resolve(model, seed=seed).seed
    if model.discrete:
        return discrete.invasion(model, invader, mutant, burn_in, seed, standard_error)
    return continuous.invasion(model, invader, mutant, burn_in)


def checked_invader(model: Model, invader: object, traits: object) -> dict[str, float] | None:
    """Checks the invader's name, and returns the mutant's traits as they were given, if any."""
    known = arguments.require_model(model).species
    invader = "" if invader is None else arguments.text("invader", invader, "a species' name")
    if invader not in known:
        cause = (
            f"there is no species {shown(invader)} to be the invader."
            if invader
            else "name the invader (--invader)."
        )
        raise model.place.error(f"{cause} {suggestion(invader, known)}")
    given = arguments.by_name("traits", traits, 'the mutant\'s values by name, as in {"x": 0.1}')
    own = {trait.name: trait for trait in known[invader].traits}
    mutant = {}
    for key, value in given.items():
        name = key.removeprefix(f"{invader}.")
        if name not in own:
            raise model.place.error(f"traits: {invader} has no trait {shown(name)}. {suggestion(name, own)}")
        mutant[name] = arguments.finite_number(f"traits: the mutant's {name}", value)
        if isinstance(trait := own[name], ClonalTrait) and not trait.low <= mutant[name] <= trait.high:
            raise ModelError(
                f"the mutant's {name} is {value}, outside [{trait.low:g}, {trait.high:g}]. Move it in."
            )
    return mutant or None
