from typing import Annotated

from cyclopts import Parameter

from ibm.cli import common
from ibm.cli.common import ModelName, Seed, Settings, load_model, numeric
from ibm.cli.output import PRINT, Output


def invasion(
    model: ModelName,
    invader: Annotated[str | None, Parameter(help="The rare species, or the mutant's.")] = None,
    *,
    traits: Annotated[list[str] | None, Parameter(help="NAME=VALUE: a mutant's trait. Repeatable.")] = None,
    vary: common.Vary = None,
    burn_in: Annotated[float | None, numeric("How long the residents first run alone.")] = None,
    standard_error: Annotated[float, numeric("The largest standard error, in a random environment.")] = 3e-4,
    seed: Seed = None,
    settings: Settings = None,
    output: Output = PRINT,
) -> None:
    from ibm.theory.invasion import invasion

    output.report(
        lambda: invasion(
            load_model(model, settings),
            invader or "",
            common.mutant_traits(traits),
            vary=vary,
            seed=seed,
            burn_in=burn_in,
            standard_error=standard_error,
        )
    )
