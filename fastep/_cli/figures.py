"""`fastep plot` and `fastep export`."""

import functools
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import InputError
from .._files import write_each
from .shared import Folders, writable, write_table

X = Annotated[
    str | None,
    typer.Option(
        "--x", metavar="KEY", help="A swept key or iterations; by default the one that varies."
    ),
]
Y = Annotated[
    str | None,
    typer.Option(
        "--y",
        metavar="COLUMN",
        help="A column, or a distribution such as user_cdf; by default ber.",
    ),
]
Only = Annotated[
    list[str] | None, typer.Option(metavar="LABEL", help="A curve or a case to show. Repeatable.")
]
At = Annotated[
    float | None,
    typer.Option(metavar="POINT", help="The sweep point of a distribution, or of another x axis."),
]

Width = Annotated[
    str | None,
    typer.Option(metavar="LENGTH", help="The exact width, as in 3.5in or 88mm, with 8 pt text."),
]
Math = Annotated[bool, typer.Option("--math", help="Typeset $...$ in labels.")]
Legend = Annotated[
    str | None,
    typer.Option(metavar="PLACE", help="auto, below, none, or a place such as upper-right."),
]
XLabel = Annotated[str | None, typer.Option(metavar="TEXT", help="The label of the x axis.")]
YLabel = Annotated[str | None, typer.Option(metavar="TEXT", help="The label of the y axis.")]


def load_runs(folders: list[Path]) -> dict[str, Any]:
    """The stored runs, by the names of their folders."""
    from .._results.files import load_results

    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else list(map(str, folders))
    return {name: load_results(folder) for name, folder in zip(names, folders, strict=True)}


def plot(
    folders: Folders,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A .pdf, .eps, .svg or .png file, or a folder; by default the run's.",
        ),
    ] = None,
    at: At = None,
    x: X = None,
    y: Y = None,
    only: Only = None,
    width: Width = None,
    math: Math = False,
    bounds: Annotated[
        bool, typer.Option("--bounds", help="Mark the upper bounds of points without errors.")
    ] = False,
    legend: Legend = None,
    ylim: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The limits of y.")
    ] = None,
    xlabel: XLabel = None,
    ylabel: YLabel = None,
) -> None:
    """Redraw a stored run, or overlay several."""
    from .._figures.figure import FORMATS, Layout
    from .._figures.plots import draw, require_fit, usual_plots
    from .._tables.distributions import DISTRIBUTIONS
    from .._tables.series import Choice, is_logarithmic, shared_points, x_axis

    layout = Layout.of(width, math, legend, ylim, xlabel, ylabel)
    runs = load_runs(folders)
    out = out or (folders[0] if len(folders) == 1 else Path("results", "overlay"))
    choice = Choice(x, y or "ber", tuple(only or ()), at, bounds)
    key = next(iter(runs.values())).scenario.sweep.key
    # Where the sweep is the x axis, --at can only mean the point of the distribution.
    beside = at is not None and not y and x_axis(runs, choice._replace(at=None)) == key
    if out.suffix.lower() in FORMATS or (
        re.fullmatch(r"\.[a-zA-Z]\w{0,4}", out.suffix) and not out.is_dir()
    ):
        files = {choice.y: [out]} | (
            {"user_cdf": [out.with_stem(f"{out.stem}_user_cdf")]} if beside else {}
        )
    else:
        usual = [
            name for name in usual_plots(runs) if name not in DISTRIBUTIONS or shared_points(runs)
        ]
        files = {name: [out / f"{name}.png", out / f"{name}.pdf"] for name in ([y] if y else usual)}
    plots = []
    for name, paths in sorted(files.items(), key=lambda item: item[0] not in DISTRIBUTIONS):
        of_plot = choice._replace(y=name)
        on_page = layout._replace(paths=tuple(writable(each, FORMATS) for each in paths))
        if name not in DISTRIBUTIONS:
            of_plot = of_plot._replace(at=None if beside else at)
        elif not y:  # the flags about the axes are meant for the error rates
            of_plot = of_plot._replace(x=None, bounds=False)
            on_page = on_page._replace(ylim=None, xlabel=None, ylabel=None)
        require_fit(on_page, is_logarithmic(name))
        plots.append((of_plot, on_page))

    def draw_one(of_plot: Choice, on_page: Layout) -> None:
        draw(runs, of_plot, on_page)
        print(f"{'Per-user CDF' if of_plot.y in DISTRIBUTIONS else 'Plot'}: {on_page.paths[0]}")

    write_each(functools.partial(draw_one, *each) for each in plots)


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .mat, .dat or .tex file; by default DIR/results.mat."),
    ] = None,
    x: X = None,
    y: Y = None,
    only: Only = None,
    at: At = None,
) -> None:
    """Write a stored run for MATLAB or LaTeX, or its curves for pgfplots and gnuplot."""
    from .._files import write_atomically
    from .._tables.export import dat_text, latex_text
    from .._tables.series import Choice
    from .._tables.text import cells_of

    runs = load_runs([folder])
    path = out or folder / "results.mat"
    suffix = writable(path, (".mat", ".dat", ".tex")).suffix.lower()
    is_chosen = x or y or only or at is not None
    if suffix == ".tex" and not is_chosen:
        write_table(path, [], cells_of(next(iter(runs.values()))))
    elif suffix != ".mat":
        text_of = dat_text if suffix == ".dat" else latex_text
        write_atomically(path, text_of(runs, Choice(x, y or "ber", tuple(only or ()), at)).encode())
        print(f"Table: {path}")
    elif is_chosen:
        raise InputError(
            "a .mat file holds the whole run; --x, --y, --only and --at are for tables"
        )
    else:
        next(iter(runs.values())).to_mat(path)
        print(f"MAT file: {path}")
