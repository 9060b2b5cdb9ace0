from typing import Annotated

from cyclopts import Parameter

import ibm
from ibm.cli.common import PRINT, ModelName, Output, Points, Replicates, Seed, Settings, Until, load_model


def predict(
    model: ModelName,
    theory: Annotated[
        str, Parameter(help="mean-field (default), moments, lande or canonical.")
    ] = "mean-field",
    *,
    until: Until = None,
    points: Points = None,
    seed: Seed = None,
    replicates: Replicates = None,
    settings: Settings = None,
    output: Output = PRINT,
) -> None:
    output.report(
        lambda: ibm.predict(
            load_model(model, settings), theory, until=until, points=points, seed=seed, replicates=replicates
        )
    )
