from ibm.cli.common import ModelName, Settings, load_model
from ibm.cli.output import PRINT, Output


def explain(model: ModelName, *, settings: Settings = None, output: Output = PRINT) -> None:
    from ibm.theory.printing import explanation

    output.report(lambda: explanation.explain(load_model(model, settings)))
