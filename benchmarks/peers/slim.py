"""Runs the SLiM scripts of this folder."""

import subprocess
from pathlib import Path

import numpy as np


def run_slim(script, replicates, **constants):
    """Each replicate's last record. A script prints a record as a line: the replicate, then its numbers."""
    constants |= {"replicates": replicates}
    definitions = [word for name, value in constants.items() for word in ("-d", f"{name.upper()}={value}")]
    command = ["slim", "-long", "0", "-seed", "1", *definitions, Path(__file__).with_name(f"{script}.slim")]
    records = map(str.split, subprocess.check_output(command, text=True).splitlines())
    last = {replicate: numbers for replicate, *numbers in records}
    assert len(last) == replicates
    return np.array(list(last.values()), float)
