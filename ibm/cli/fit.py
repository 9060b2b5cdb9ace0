"""ibm fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ibm.cli.output import PRINT, Output, write_result

if TYPE_CHECKING:
    from ibm.census import GrowthFit

SheetName = Annotated[str | None, Parameter(help="The workbook's sheet, if several hold a table.")]
Encoding = Annotated[
    str | None, Parameter(help="The file's encoding, as in cp1251, if its names look wrong.")
]


def fit(
    census: Annotated[str, Parameter(help="A CSV or xlsx file with a column of times and one of counts.")],
    *,
    time: Annotated[
        str | None, Parameter(help="The column of times: its name, or its number from 1.")
    ] = None,
    count: Annotated[str | None, Parameter(help="The column of counts, likewise.")] = None,
    skip_zeros: Annotated[bool, Parameter(help="Leave out counts of zero.")] = False,
    unit: Annotated[
        Literal["year", "week", "day", "hour"] | None,
        Parameter(help="For dates. By default rates are per year."),
    ] = None,
    dates: Annotated[Literal["dmy", "mdy", "ymd"] | None, Parameter(help="The order within a date.")] = None,
    decimal: Annotated[str | None, Parameter(help="The decimal mark: point or comma.")] = None,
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
