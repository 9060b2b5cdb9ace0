"""Writes a model as a model file."""

import errno
import os
from pathlib import Path

import tomli_w

from ibm.disk import write_file
from ibm.errors import ModelError
from ibm.model.model import Model


def write_model(model: Model, path: str | os.PathLike[str], overwrite: bool) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        write_file(Path(path), tomli_w.dumps(model.to_dict()).encode())
    except OSError as failure:
        fix = "Choose another."
        if Path(path).is_file():
            way = "close any program that has it open" if overwrite else "overwrite it (--overwrite)"
            fix = f"Choose another name, or {way}."
        raise ModelError(f"{path}: the model cannot be written there ({failure.strerror}). {fix}") from None
