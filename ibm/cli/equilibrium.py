from typing import Annotated

from cyclopts import Parameter

import ibm
from ibm.cli.common import PRINT, ModelName, Output, Settings, load_model


def equilibrium(
    model: ModelName,
    theory: Annotated[str, Parameter(help="mean-field (default), moments or lande.")] = "mean-field",
    *,
    settings: Settings = None,
    output: Output = PRINT,
) -> None:
    output.report(lambda: ibm.equilibrium(load_model(model, settings), theory))
