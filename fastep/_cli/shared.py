"""What several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import InputError

TABLES = (".csv", ".tex")
ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A YAML file.")]
Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of runs.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in network.users=8. Repeatable."
    ),
]


def writable(path: Path, suffixes: tuple[str, ...]) -> Path:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def write_table(path: Path, rows: list[dict[str, Any]], cells: list[list[str]]) -> None:
    """Write rows as CSV, or the same as they are printed, with their header, as LaTeX."""
    from .._files import write_atomically
    from .._results.files import csv_text
    from .._tables.latex import latex_table

    is_latex = writable(path, TABLES).suffix.lower() == ".tex"
    write_atomically(
        path, (latex_table(cells[0], cells[1:]) if is_latex else csv_text(rows)).encode()
    )
    print(f"Table: {path}")
