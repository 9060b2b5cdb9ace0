"""Writes a model as a model file."""

import os
from pathlib import Path

import tomli_w

from ibm.errors import ModelError
from ibm.model.model import Model


def write_model(model: Model, path: str | os.PathLike[str], overwrite: bool) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("wb" if overwrite else "xb") as file:
            tomli_w.dump(model.to_dict(), file)
    except OSError as failure:
        fix = (
            "Choose another name, or overwrite it (--overwrite)."
            if Path(path).is_file()
            else "Choose another."
        )
        raise ModelError(f"{path}: the model cannot be written there ({failure.strerror}). {fix}") from None
