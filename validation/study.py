"""Collects a study's claims, tables and figures."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure


@dataclass
class Study:
    """Each module in `validation.studies` has a `run(study)`. The tests run it with `quick` set."""

    folder: Path
    quick: bool = False
    failed: list[str] = field(default_factory=list)
    claims: int = 0

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "report.txt").write_text("", encoding="utf-8")

    def note(self, text: str) -> None:
        print(text, flush=True)
        with (self.folder / "report.txt").open("a", encoding="utf-8") as report:
            report.write(text + "\n")

    def claim(self, holds: bool, statement: str) -> None:
        self.claims += 1
        self.note(f"[{'ok' if holds else 'FAILED'}] {statement}")
        if not holds:
            self.failed.append(statement)

    def table(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.folder / f"{name}.csv", index=False)
        self.note(f"{name}\n{table.to_string(index=False, max_rows=40)}")

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=60 if self.quick else 200)
        pyplot.close(figure)
