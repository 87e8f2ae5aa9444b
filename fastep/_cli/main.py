"""The commands. Each imports what it needs when it runs, so that the others start quickly."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .. import __version__
from .._errors import InputError, RunError
from .._files import newest
from . import claims, figures, library
from .shared import Folders, ScenarioFile, Settings, writable, write_table
from .streams import plain_warnings, tolerant

if TYPE_CHECKING:
    from .._results.results import Results

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"fastep {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Bit-error-rate curves for uplink detection in cell-free massive MIMO.

    Exit status: 0 done, 2 bad input, 130 interrupted, 1 anything else.
    """


def _show(results: "Results", folder: Path) -> None:
    from .._results.divergence import floors
    from .._tables.text import results_table

    print(results_table(results), *floors(results), sep="\n")
    print(f"Results: {newest(folder / 'results.csv')}")
    for plot in ("ber.png", "bler.png", "se_cdf.png", "se_downlink_cdf.png"):
        if (folder / plot).exists():
            print(f"Plot: {folder / plot}")


@app.command()
def run(
    scenario: ScenarioFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For results; by default results/NAME.")
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, max=4096, metavar="N", help="By default, all allowed cores."),
    ] = None,
    settings: Settings = None,
    quiet: Annotated[
        bool, typer.Option("--quiet", help="Print nothing but errors and warnings.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=4096, metavar="N", help="Start local Dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join a Dask scheduler.")
    ] = None,
    cluster: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start Dask workers as batch jobs.")
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Run one part of a fixed budget.")
    ] = None,
    redo: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Restart this curve. Repeatable.")
    ] = None,
) -> None:
    """Simulate a scenario, or resume it."""
    from .._scenario.load import load_scenario

    if sum(flag is not None for flag in (workers, scheduler, cluster, shard)) > 1:
        raise InputError("give only one of --workers, --scheduler, --cluster and --shard")
    loaded = load_scenario(scenario, settings or ())

    from .._campaign import run as campaign
    from .._store.ledger import Shard
    from .engines import choose_engine

    part = Shard() if shard is None else Shard.parse(shard)
    folder = out or Path(
        "results", scenario.stem + f"-shard-{part.number}-of-{part.count}" * (shard is not None)
    )
    engine = choose_engine(threads, workers, scheduler, cluster)
    on_workers = any(flag is not None for flag in (workers, scheduler, cluster))
    results, interrupted = campaign.run(
        loaded,
        folder,
        engine,
        part,
        quiet=quiet,
        on_workers=on_workers,
        threads=threads,
        redo=redo or (),
    )
    if not quiet:
        with tolerant("stdout"):  # the results are in their files
            _show(results, folder)
    if interrupted:
        command = "the same command without --redo" if redo else "the same command"
        print(
            f"Interrupted. Partial results are in {folder}; {command} resumes.",
            file=sys.stderr,
        )
        raise typer.Exit(130)


@app.command()
def check(
    scenario: ScenarioFile,
    settings: Settings = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a drop: APs, users, serving links.")
    ] = None,
    drop: Annotated[
        int, typer.Option(min=0, max=10**13, metavar="N", help="The drop to show, from 0.")
    ] = 0,
    coherence: Annotated[
        int,
        typer.Option(min=2, max=10**9, metavar="N", help="Symbols per block, for the fronthaul."),
    ] = 200,
    cluster: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also print this cluster file's job script.")
    ] = None,
) -> None:
    """Show the resolved scenario, its SNRs and its costs."""
    from .._scenario.load import load_scenario

    loaded = load_scenario(scenario, settings or ())

    from .check import report
    from .engines import example_script

    script = [example_script(cluster)] if cluster else []
    print(
        report(loaded, drop, coherence, plot and writable(plot, (".png", ".pdf", ".svg", ".eps"))),
        *script,
        sep="\n\n",
    )


@app.command()
def predict(
    scenario: ScenarioFile,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a .csv or .tex file.")
    ] = None,
) -> None:
    """Predict error rates by state evolution, without simulating."""
    from .._scenario.load import load_scenario
    from .predict import predictions

    rows, cells, text = predictions(load_scenario(scenario, settings or ()))
    if not rows:
        raise InputError(f"{scenario}: {text}")
    print(text)
    if out:
        write_table(out, rows, [list(rows[0]), *cells])


@app.command()
def draw(
    scenario: ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    at: Annotated[
        float | None,
        typer.Option(metavar="POINT", help="The value of snr_db, ebn0_db or tx_power_dbm."),
    ] = None,
    realizations: Annotated[float, typer.Option(metavar="N", help="How many.")] = 1000,
    start: Annotated[float, typer.Option(metavar="N", help="The first one, from 0.")] = 0,
    settings: Settings = None,
    raw: Annotated[
        bool,
        typer.Option("--raw", help="Add the true channels, raw estimates, covariances and pilots."),
    ] = False,
) -> None:
    """Write realizations as the detectors see them, for training or for MATLAB."""
    from .._scenario.load import load_scenario

    loaded = load_scenario(scenario, settings or ())
    path = writable(out, (".npz", ".mat"))

    from .._plan import draws

    draws.save(draws.draw(loaded, at, realizations, start, raw=raw), path)  # type: ignore[arg-type]
    print(f"Draws: {path}")


@app.command()
def merge(
    folders: Folders,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the merged run.")] = Path(
        "results", "merged"
    ),
) -> None:
    """Add up the shards of a job array."""
    from .._campaign.merge import merge as merge_shards

    _show(merge_shards(folders, out), out)


app.command()(figures.plot)
app.command()(claims.compare)
app.command()(claims.cost)
app.command()(figures.export)
app.command()(library.build_library)


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The scenario to print.")
    ] = None,
) -> None:
    """List the bundled scenarios, or print one."""
    from .._scenario.document import key_name
    from .._scenario.hints import suggestion
    from .._scenario.load import examples

    bundled = examples()
    if name is None:
        for each, text in bundled.items():
            print(f"{each:{max(map(len, bundled))}}  {text.splitlines()[0].lstrip('# ')}")
    elif (key := key_name(name).removesuffix(".yaml")) in bundled:
        print(bundled[key], end="")
    else:
        raise InputError(f'there is no example "{name}"; {suggestion(key, bundled)}')


def main() -> None:
    """Run the command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label must not crash a legacy console
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make a million lasting objects; sweeping those is a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    with tolerant("stderr"), plain_warnings():
        try:
            app(prog_name="fastep")
        except (InputError, RunError) as error:
            print(error, file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except ImportError as error:
            if error.name != "numba":
                raise
            print(error, file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print(
                "out of memory; use fewer threads or a smaller network, or draw fewer realizations",
                file=sys.stderr,
            )
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)
