"""ibm fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ibm.cli.output import PRINT, Output, write_result
from ibm.errors import ModelError

if TYPE_CHECKING:
    from ibm.census import GrowthFit

SheetName = Annotated[str | None, Parameter(help="The workbook's sheet, if several hold a table.")]
DecimalMark = Annotated[str | None, Parameter(help="The decimal mark: point or comma.")]
Encoding = Annotated[
    str | None, Parameter(help="The file's encoding, as in cp1251, if its names look wrong.")
]


def fit(
    census: Annotated[str, Parameter(help="A CSV or xlsx file with a column of times and one of counts.")],
    *,
    time: Annotated[
        str | None, Parameter(help="The column of times: its name, or its number from 1; or year,month.")
    ] = None,
    count: Annotated[
        str | None, Parameter(help="The column of counts; or their row, if the times are in the header.")
    ] = None,
    where: Annotated[
        list[str] | None, Parameter(json_list=False, help="COLUMN=VALUE: fit only those rows. Repeatable.")
    ] = None,
    pool: Annotated[
        bool, Parameter(help="Take all sites as one series, adding up counts of one time.")
    ] = False,
    skip_zeros: Annotated[bool, Parameter(help="Leave out counts of zero.")] = False,
    unit: Annotated[
        Literal["year", "week", "day", "hour"] | None,
        Parameter(help="For dates. By default rates are per year."),
    ] = None,
    dates: Annotated[
        Literal["dmy", "mdy", "ymd", "seasons", "numbers"] | None,
        Parameter(help="How to read ambiguous times."),
    ] = None,
    decimal: DecimalMark = None,
    sheet: SheetName = None,
    encoding: Encoding = None,
    write_model: Annotated[Path | None, Parameter(help="Write the fitted model to this file.")] = None,
    discrete: Annotated[bool, Parameter(help="Make that model one in discrete time.")] = False,
    output: Output = PRINT,
) -> None:
    from ibm.census import fit_growth

    def write(result: "GrowthFit", folder: Path) -> None:
        write_result(result, folder)
        result.write_model(folder / "model.toml", discrete=discrete, overwrite=True)

    result = output.report(
        lambda: fit_growth(
            census,
            time=time,
            count=count,
            where=_conditions(where or []),
            pool=pool,
            skip_zeros=skip_zeros,
            unit=unit,
            dates=dates,
            decimal=decimal,
            sheet=sheet,
            encoding=encoding,
        ),
        write,
    )
    if write_model:
        result.write_model(write_model, discrete=discrete, overwrite=output.overwrite)


def _conditions(given: list[str]) -> dict[str, list[str]]:
    """A column that is named twice may hold either value."""
    found: dict[str, list[str]] = {}
    for each in given:
        name, equals, value = each.partition("=")
        if not (name.strip() and equals):
            raise ModelError(f"--where takes COLUMN=VALUE, as in --where site=north, not {each!r:.60}.")
        found.setdefault(name.strip(), []).append(value)
    return found
