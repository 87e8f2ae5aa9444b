"""`fastep compare` and `fastep cost`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import InputError
from .figures import At, Legend, Math, Only, Width, X, XLabel, YLabel, load_runs
from .shared import TABLES, Folders, ScenarioFile, Settings, writable, write_table

_FIGURES = (".pdf", ".png", ".svg", ".eps")
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A .csv or .tex table, or a .pdf, .eps, .svg or .png figure."
    ),
]


def _is_figure(out: Path | None, **of_figure: Any) -> bool:
    """Whether `out` asks for one. The flags that only a figure has are refused without it."""
    is_figure = bool(out and writable(out, (*TABLES, *_FIGURES)).suffix.lower() in _FIGURES)
    given = [name for name, value in of_figure.items() if value not in (None, False)]
    if given and not is_figure:
        raise InputError(f"--{given[0]} is for a figure; add --out FILE.pdf")
    return is_figure


def compare(
    folders: Folders,
    against: Annotated[
        str | None,
        typer.Option(metavar="LABEL", help="A curve, a case or a folder; by default the first."),
    ] = None,
    y: Annotated[
        str, typer.Option("--y", metavar="COLUMN", help="ber, ser, bler, se, se_downlink or gmi.")
    ] = "ber",
    target: Annotated[
        float | None,
        typer.Option(metavar="RATE", help="Give the dB needed for this error rate, or saved."),
    ] = None,
    out: Out = None,
    only: Only = None,
    at: At = None,
    x: X = None,
    width: Width = None,
    math: Math = False,
    legend: Legend = None,
    xlabel: XLabel = None,
    ylabel: YLabel = None,
) -> None:
    """Give ratios, differences or gains in dB, with paired limits."""
    from .._statistics.paired import ERROR_RATES
    from .._tables import comparison
    from .._tables.series import Choice, chosen_cells
    from .._tables.table import derived_table
    from .._tables.text import comparison_cells, table

    flags = {"width": width, "math": math, "legend": legend, "xlabel": xlabel, "ylabel": ylabel}
    is_figure = _is_figure(out, x=x, **flags)
    runs = load_runs(folders)
    first = next(iter(runs.values()))
    if target is None:
        usual = next(iter(runs)) if len(runs) > 1 else first.rows[0].get("case", first.labels[0])
        against = against or usual
        tables = comparison.compared(runs, against, y)
    elif at is not None:
        raise InputError("--at has no meaning with --target, which uses all points")
    else:
        tables = comparison.required(runs, target, y, against)
    chosen = chosen_cells(tables, Choice(only=tuple(only or ()), at=at))
    tables = {run: derived_table(runs[run].scenario, each) for run, each in chosen.items() if each}
    rows = comparison.rows_of(tables, with_run=len(runs) > 1)
    title = comparison.title_of(first.scenario.sweep.key, y, against, target)
    header, *cells = comparison_cells(rows, ".2f" if target else ".3g")
    print(f"{title}:\n{table(header, cells)}")
    if out and is_figure:
        from .._figures.figure import Layout
        from .._figures.plots import draw_comparison

        layout = Layout.of(width, math, legend, None, xlabel, ylabel)._replace(paths=(out,))
        draw_comparison(tables, Choice(x), layout, title, not target and y in ERROR_RATES)
        print(f"Plot: {out}")
    elif out:
        write_table(out, rows, [header, *cells])


def cost(
    scenario: ScenarioFile,
    settings: Settings = None,
    out: Out = None,
    at: Annotated[
        float | None, typer.Option(metavar="POINT", help="By default the sweep's middle point.")
    ] = None,
    x: X = None,
    width: Width = None,
    legend: Legend = None,
    xlabel: XLabel = None,
    ylabel: YLabel = None,
) -> None:
    """Time each detector, count its operations and fronthaul, and fit how they grow."""
    from .._scenario.load import load_scenario

    is_figure = _is_figure(out, width=width, legend=legend, xlabel=xlabel, ylabel=ylabel)
    loaded = load_scenario(scenario, settings or ())

    from .._campaign.progress import Progress
    from .._costs import report
    from .._costs.measured import cost_table
    from .._engines.threaded import announcing_compilation

    with announcing_compilation(Progress(quiet=False).say):
        costs = cost_table(loaded, at)
    print(report.text(costs, x))
    if out and is_figure:
        from .._figures.figure import Layout

        report.draw(
            costs, x, Layout.of(width, False, legend, None, xlabel, ylabel)._replace(paths=(out,))
        )
        print(f"Plot: {out}")
    elif out:
        write_table(out, costs.rows, report.cells_of(costs))
