"""The files in a run's folder, other than the checkpoint."""

from __future__ import annotations

import csv
import datetime
import functools
import io
import json
import os
import platform
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import VERSION, source_hash

from .._errors import InputError, warn
from .._files import newest, patiently, write_each, write_or_set_aside
from .._names import printable
from .._scenario.stored import scenario_record, stored_scenario
from .._store import tree
from .._store.versions import NEWEST, require_known
from .._tables.table import RATES
from .remarks import faults
from .results import Results
from .summary import summarise


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@"))  # a spreadsheet would run it
        return "'" * is_formula + printable(value)
    return f"{value:.10g}" if isinstance(value, float) else value


def csv_text(rows: Iterable[dict[str, Any]]) -> str:
    """Rows as CSV, with a header."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for index, row in enumerate(rows):
        if index == 0:
            writer.writerow(map(_cell, row))
        writer.writerow(map(_cell, row.values()))
    return text.getvalue()


def _user_rows(results: Results) -> Iterable[dict[str, Any]]:
    key = results.scenario.sweep.key
    further = [name for name in RATES if name in results]
    further += ["data_power"] * any("data_power" in each for each in results._users)
    for row, by_user, _, combination in results._cells:
        bits = row["bits"] // len(by_user["bit_errors"])
        start = {"detector": row["detector"], key: row[key]}
        for user, errors in enumerate(by_user["bit_errors"]):
            counts = {"ber": errors / bits if bits else None, "bit_errors": errors, "bits": bits}
            others = {name: by_user[name][user] if name in by_user else None for name in further}
            yield start | {"user": user} | counts | combination.columns | others


def cpu_name() -> str:
    """This machine's processor."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            found = re.search(r"model name\s*:\s*(.*)", file.read(4096))
    except OSError:
        found = None
    return found.group(1) if found else platform.processor() or platform.machine()


def write_plots(results: Results, folder: Path) -> None:
    """Draw a run's plots. Whatever goes wrong with that, the run has its results."""
    try:
        from .._figures.plots import draw_run

        draw_run(results, folder)
    except Exception as error:
        warn(f"the results are written, but the plots could not be drawn: {error}")


@functools.cache
def _libraries() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("numba", "numpy", "scipy")}


def write_tables(results: Results, folder: Path) -> None:
    """Write the tables and the record."""
    versions = {
        "fastep": VERSION,
        "kernels": source_hash(),
        "python": platform.python_version(),
    }
    record = {
        "format_version": NEWEST,
        "written": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": versions | _libraries(),
        "cpu": cpu_name(),
        "shard": results._shard,
        **scenario_record(results.scenario, folder),
        "rows": results.rows,
        "users": results._users,
    }
    lines = ",\n".join(
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items()
    )
    texts = {
        "results.csv": csv_text(results.rows),
        "run.json": f"{{\n{lines}\n}}\n",
        "per_user.csv": csv_text(_user_rows(results)),
    }
    write_each(
        functools.partial(write_or_set_aside, folder / name, text.encode())
        for name, text in texts.items()
    )


def _from_record(path: Path) -> Results:
    try:
        record = json.loads(patiently(path.read_bytes))
        require_known(path, record["format_version"])
        scenario = stored_scenario(record, path.parent)
        results = Results(scenario, record["rows"], record["users"], record["shard"])
        results.curve(results.rows[-1]["detector"])  # fails if a row lacks a column or a number
        return results
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        cure = "run the scenario again in this folder to rewrite it from the checkpoint"
        raise InputError(
            f"{path}: is truncated or damaged ({type(error).__name__}); {cure}"
        ) from None


def _latest(folder: Path) -> Results:
    if not os.path.exists(folder / "run.json"):
        return summarise(*tree.load(folder))
    stored = _from_record(newest(folder / "run.json"))
    try:
        latest = summarise(*tree.load(folder))
    except InputError:
        return stored
    further = latest["realizations"].sum() > stored["realizations"].sum()
    return (
        latest if further or latest["detector"].tolist() != stored["detector"].tolist() else stored
    )


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results stored in a run's folder.

    They come from `run.json`, or from the checkpoint if a killed or live run has got further.

    Example:
        >>> results = fastep.simulate("s.yaml", out="results/stored")
        >>> fastep.load_results("results/stored").rows == results.rows
        True
    """
    results = _latest(Path(folder))
    for sentence in faults(results):
        warn(f"{folder}: {sentence}")
    return results
