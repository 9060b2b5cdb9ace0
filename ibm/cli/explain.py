from ibm.cli.common import PRINT, ModelName, Output, Settings, load_model


def explain(model: ModelName, *, settings: Settings = None, output: Output = PRINT) -> None:
    from ibm.theory.printing import explanation

    output.report(lambda: explanation.explain(load_model(model, settings)))
