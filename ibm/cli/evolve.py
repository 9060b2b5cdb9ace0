"""`ibm evolve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ibm.cli.common import (
    PRINT,
    ModelName,
    Output,
    Points,
    Replicates,
    Seed,
    Settings,
    Threads,
    assignments,
    load_model,
    number,
    numeric,
)
from ibm.cli.output import write_result

if TYPE_CHECKING:
    from ibm.workflows.evolve import Evolution

Morphs = Annotated[
    list[str] | None,
    Parameter(
        json_list=False, help="SPECIES=COUNT: look for singular points with so many morphs. Repeatable."
    ),
]
Until = Annotated[
    float | None, numeric("The orbit's last time. By default, long enough to see where it goes.")
]


def evolve(
    model: ModelName,
    *,
    morphs: Morphs = None,
    until: Until = None,
    points: Points = None,
    replicates: Replicates = None,
    seed: Seed = None,
    threads: Threads = None,
    separate: Annotated[
        bool, Parameter(help="With --out, also write each picture as a file of its own.")
    ] = False,
    settings: Settings = None,
    output: Output = PRINT,
) -> None:
    """Find where evolution stops or branches, and follow the canonical equation there.

    --out draws the pictures on one page. With --replicates, the tree is drawn over simulated individuals.
    """
    from ibm.workflows.evolve import evolve

    counts = {name: number(text) for name, text in assignments(morphs, "--morphs").items()}
    options = {"until": until, "points": points, "replicates": replicates, "seed": seed, "threads": threads}
    write = _write if separate else None
    output.report(lambda: evolve(load_model(model, settings), morphs=counts, **options), write)  # type: ignore[arg-type]


def _write(evolution: "Evolution", folder: Path) -> None:
    from matplotlib import pyplot

    write_result(evolution, folder)
    for name, figure in evolution.figures().items():
        figure.savefig(folder / f"{name}.png", dpi=200)
        pyplot.close(figure)
