from typing import Annotated

from cyclopts import Parameter

import ibm
from ibm.cli import common
from ibm.cli.common import PRINT, ModelName, Output, Seed, Settings, load_model, numeric


def invasion(
    model: ModelName,
    invader: Annotated[str | None, Parameter(help="The rare species, or the mutant's.")] = None,
    *,
    traits: Annotated[list[str] | None, Parameter(help="NAME=VALUE: a mutant's trait. Repeatable.")] = None,
    burn_in: Annotated[float | None, numeric("How long the residents first run alone.")] = None,
    standard_error: Annotated[float, numeric("The largest standard error, in a random environment.")] = 3e-4,
    seed: Seed = None,
    settings: Settings = None,
    output: Output = PRINT,
) -> None:
    mutant = {name: common.number(text) for name, text in common.assignments(traits, "--traits").items()}
    output.report(
        lambda: ibm.invasion(
            load_model(model, settings),
            invader or "",
            mutant or None,
            seed=seed,
            burn_in=burn_in,
            standard_error=standard_error,
        )
    )
