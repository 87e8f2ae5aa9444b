"""Sorting rows into the lines of a plot, or the columns of an exported table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._errors import InputError
from .._names import numbered
from .._scenario.combinations import combinations_of, shown_value
from .._scenario.hints import suggestion
from .table import Cell, Table

#: The keys with a name of their own: on an axis, and before a value in a legend.
NAMES = {
    "snr_db": ("SNR (dB)", "{} dB"),
    "ebn0_db": ("Eb/N0 (dB)", "Eb/N0={} dB"),
    "tx_power_dbm": ("Transmit power (dBm)", "{} dBm"),
    "iterations": ("Iterations T", "T={}"),
    "case": ("", "{}"),
    "detector": ("", "{}"),
    "modulation": ("Modulation", "{}"),
    "network.aps": ("APs L", "L={}"),
    "network.antennas": ("Antennas per AP N", "N={}"),
    "network.users": ("Users K", "K={}"),
    "csi.pilots": ("Pilots", "{} pilots"),
    "clustering.pilots": ("Pilots", "{} pilots"),
    "channel.fades_per_realization": ("Fades F", "F={}"),
    "rates.downlink_ap_power_dbm": ("Power of an AP (dBm)", "{} dBm an AP"),
    "channel.delay_spread_ns": ("Delay spread (ns)", "{} ns"),
    "channel.k_factor_db": ("K-factor (dB)", "K-factor {} dB"),
    "channel.angular_spread_deg": ("Angular spread (degrees)", "{}°"),
}
_MODULATIONS = {"qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM", "256qam": "256-QAM"}
_COMBINERS = {"mr": "MR", "mmse": "MMSE", "l_mmse": "L-MMSE", "lp_mmse": "LP-MMSE"}
_WORDS = _MODULATIONS | _COMBINERS | {"per_user": "per-user"}


class Choice(NamedTuple):
    """What to draw or export."""

    x: str | None = None
    y: str = "ber"
    only: tuple[str, ...] = ()
    at: float | None = None  # the only sweep point
    bounds: bool = False  # whether points without errors are shown


class Series(NamedTuple):
    """The cells of one line, along the x axis. A detector that does not iterate has no x there."""

    title: str  # in a legend
    label: str  # the same, with the names of the CSV
    variant: int  # lines of one run and one value of the other keys share this
    detector: int  # lines of one detector and one reading of it share this
    cells: list[Cell]
    heading: str = ""  # what must be said of all lines, though their titles leave it out


def _distinct(values: Any) -> list[Any]:
    return list(dict.fromkeys(values))


def _title(cell: Cell, marks: dict[str, str]) -> str:
    detector = cell.curve.detector
    if detector.label or detector.row.in_python:
        return " ".join([detector.name, *marks.values()])
    words = [_WORDS.get(each, each) for each in marks.values()]
    if detector.function:
        words.insert(0, detector.function.name)
    elif detector.combiner != detector.default_of("combiner") and "combiner" not in marks:
        words.insert(0, _WORDS[detector.combiner])
    return ", ".join([detector.row.title, *words])


def _caveat(cell: Cell) -> str:
    """With clusters, the centralized MMSE of other papers knows more than Level 4 does."""
    is_clustered = cell.combination.scenario.clustering.scheme != "all"
    is_level4 = cell.curve.detector.row.rate == "mmse" and not cell.curve.detector.label
    return ", served links only" if is_clustered and is_level4 else ""


def is_logarithmic(column: str) -> bool:
    """Whether a column is shown in powers of ten."""
    return column.split("_")[0] in ("ber", "bler", "ser", "mse", "nmse")


def chosen_cells(runs: Mapping[str, Table], choice: Choice) -> dict[str, list[Cell]]:
    """Each run's cells, of the curves and the point that are asked for."""
    keys = {table.scenario.sweep.key: name for name, table in runs.items()}
    if len(keys) > 1:
        raise InputError(
            "cannot overlay " + " and ".join(f"{name}, over {key}" for key, name in keys.items())
        )
    (key,) = keys
    every = [cell for table in runs.values() for cell in table._cells]

    def names(cell: Cell) -> tuple[str, ...]:
        return cell.curve.label, cell.curve.detector.name, _title(cell, cell.curve.marks)

    cases = _distinct(cell.row["case"] for cell in every if "case" in cell.row)
    only_curves = {each for each in choice.only if any(each in names(cell) for cell in every)}
    only_cases = set(choice.only) & set(cases) - only_curves
    for label in set(choice.only) - only_curves - only_cases:
        hint = suggestion(label, [*_distinct(cell.curve.label for cell in every), *cases])
        raise InputError(f'--only: there is no curve or case "{label}"; {hint}')
    if choice.at is not None and choice.at not in (shared := shared_points(runs)):
        listed = ", ".join(f"{each:g}" for each in shared)
        raise InputError(f"--at {choice.at:g}: not a point of every run; choose from {listed}")
    return {
        name: [
            c
            for c in table._cells
            if choice.at in (None, c.row[key])
            and (not only_curves or only_curves & set(names(c)))
            and (not only_cases or c.row.get("case") in only_cases)
        ]
        for name, table in runs.items()
    }


def shared_points(runs: Mapping[str, Table]) -> list[float]:
    """The sweep points that all runs have."""
    return sorted(
        set.intersection(*({r[t.scenario.sweep.key] for r in t.rows} for t in runs.values()))
    )


def _dimensions(runs: Mapping[str, Table]) -> list[str]:
    swept = [key for table in runs.values() for key in combinations_of(table.scenario)[0].columns]
    return _distinct([next(iter(runs.values())).scenario.sweep.key, *swept])


def x_axis(runs: Mapping[str, Table], choice: Choice) -> str:
    """The key that is asked for; or else the first that varies, numbers before names."""
    cells = [cell for of_run in chosen_cells(runs, choice).values() for cell in of_run]
    keys = _dimensions(runs)
    if choice.x is None:
        varying = [key for key in keys if len(_distinct(cell.get(key) for cell in cells)) > 1]
        varying.sort(key=lambda key: any(isinstance(cell.get(key), str) for cell in cells))
        listed = any(len(c.curve.detector.iterations) > 1 for c in cells)
        has_points = any(cell.get(keys[0]) is not None for cell in cells)
        return [
            *varying,
            *(["iterations"] if listed else []),
            keys[0] if has_points else "detector",
        ][0]
    known = _distinct(
        [*keys, "iterations", "detector", *(k for c in cells for k in c.combination.settings)]
    )
    meant = [key for key in known if choice.x.lower() in (key.lower(), key.lower().split(".")[-1])]
    x = choice.x if choice.x in known else meant[0] if len(meant) == 1 else None
    if x is None:
        raise InputError(f'--x: "{choice.x}" is not swept; {suggestion(choice.x, known)}')
    values = [cell.get(x) for cell in cells]
    if (
        any(isinstance(v, list | dict) for v in values)
        or (None in values and x != "iterations")
        or set(values) == {None}
    ):
        raise InputError(f"--x: not every curve has one value of {x}")
    return str(x)


def _concerns(cell: Cell, key: str) -> bool:
    """Whether a key bears on a curve: `detectors.1.damping` does only on that detector's."""
    steps = key.split(".")
    return steps[0] != "detectors" or steps[1:2] in ([], [str(cell.curve.position)])


def _worded(key: str, value: Any) -> str:
    """A key's value in a legend."""
    if key in NAMES:
        form = NAMES[key][1]
    else:
        form = "{}" if isinstance(value, str) else f"{key.split('.')[-1]}={{}}"
    return form.format(_MODULATIONS.get(value, shown_value(value)))


def _cases_are_points(cells: list[Cell], x: str | None) -> bool:
    """Whether x is a key that the cases set, each to another value, so that it stands for them."""
    if not all(x in c.combination.settings and x not in c.combination.columns for c in cells):
        return False
    pairs = _distinct((cell.get(x or ""), cell.get("case")) for cell in cells)
    return len(_distinct(value for value, _ in pairs)) == len(pairs)


def _varying_keys(runs: Mapping[str, Table], cells: list[Cell], x: str | None) -> list[str]:
    """The keys other than x that take several values, so that each value needs its own lines."""
    keys = [k for k in _dimensions(runs) if k != x and len(_distinct(c.get(k) for c in cells)) > 1]
    if x == "iterations":  # whichever way a detector's are swept
        keys = [k for k in keys if not (k.startswith("detectors.") and k.endswith(".iterations"))]
    return [key for key in keys if key != "case" or not _cases_are_points(cells, x)]


def _marks_set_by(cell: Cell, keys: list[str]) -> set[str]:
    """The marks in a curve's label that these keys would repeat."""
    of_curve = [
        k for k in keys if "." not in k or (k.startswith("detectors.") and _concerns(cell, k))
    ]
    return {key.split(".")[-1] for key in of_curve}


class _Line(NamedTuple):
    """What the cells of one line have in common."""

    run: str
    values: tuple[tuple[str, Any], ...]  # of the varying keys that concern it
    detector: tuple[str, int]  # its name, and how many of that name come before it
    readings: tuple[Any, ...]  # which of the detector's curves it is


def _line_of(run: str, cell: Cell, x: str | None, varying: list[str]) -> _Line:
    curve = cell.curve
    scenario = cell.combination.scenario
    values = tuple((k, cell.get(k)) for k in varying if k in cell.row and _concerns(cell, k))
    namesakes = [d for d in scenario.detectors[: curve.position] if d.name == curve.detector.name]
    if x == "iterations":  # those that differ in nothing else are points of one line
        others = _distinct(
            repr(d.settings | {"iterations": 0}) for d in (*namesakes, curve.detector)
        )
        namesakes = namesakes[: others.index(repr(curve.detector.settings | {"iterations": 0}))]
    readings = (
        curve.modulation if len(scenario.modulation) > 1 else None,
        curve.iterations if len(curve.detector.iterations) > 1 and x != "iterations" else None,
        curve.rounds if len(curve.detector.rounds) > 1 else None,
    )
    return _Line(run, values, (curve.detector.name, len(namesakes)), readings)


def _outcome(cell: Cell) -> list[Any]:
    """A cell's numbers, without the columns that say which cell it is."""
    names = {"detector", *cell.combination.columns}
    return [value for name, value in cell.row.items() if name not in names]


def _place(cell: Cell, x: Any, branches: list[dict[Any, Cell]]) -> None:
    """Put a cell on its line, at x. It starts a further branch if other numbers are there already.

    Equal numbers are shown once. They arise when a swept key concerns another detector only.
    """
    for branch in branches:
        if _outcome(branch.setdefault(x, cell)) == _outcome(cell):
            return
    branches.append({x: cell})


def series_of(runs: Mapping[str, Table], choice: Choice, x: str | None) -> list[Series]:
    """The lines: one for each run, curve, and value of the keys other than x that vary."""
    chosen = chosen_cells(runs, choice)
    varying = _varying_keys(runs, [cell for cells in chosen.values() for cell in cells], x)
    lines: dict[_Line, list[dict[Any, Cell]]] = {}
    for run, cells in chosen.items():
        for cell in cells:
            branches = lines.setdefault(_line_of(run, cell, x, varying), [])
            _place(cell, cell.get(x) if x else None, branches)
    found = []
    variants: dict[Any, int] = {}
    detectors: dict[Any, int] = {}
    names = []
    for line, by_x in ((line, each) for line, branches in lines.items() for each in branches):
        is_numeric = all(isinstance(each, int | float) for each in by_x)
        cells = [by_x[each] for each in (sorted(by_x) if is_numeric else by_x)]
        repeated = _marks_set_by(cells[0], [*varying, x or ""])
        marks = {key: word for key, word in cells[0].curve.marks.items() if key not in repeated}
        label = " ".join([cells[0].curve.detector.name, *marks.values()])
        words = [_worded(key, value) for key, value in line.values]
        start = f"{line.run}: " if len(runs) > 1 else ""
        end = " (not exact)" if any(cell.row.get("unfinished_searches") for cell in cells) else ""
        names.append((start, _title(cells[0], marks) + _caveat(cells[0]), words, end))
        series = Series(
            title="",
            label=start + ", ".join([label, *words]) + end,
            variant=variants.setdefault((line.run, line.values), len(variants)),
            detector=detectors.setdefault((line.detector, line.readings), len(detectors)),
            cells=cells,
        )
        found.append(series)
    # A legend names only what differs.
    is_one_detector = len(found) > 1 and len({name for _, name, _, _ in names}) == 1
    is_one_detector = is_one_detector and len(variants) == len(found)
    heading = names[0][1] if is_one_detector and _caveat(found[0].cells[0]) else ""
    titles = [
        (start + ", ".join(words if is_one_detector else [name, *words])).removesuffix(": ") + end
        for start, name, words, end in names
    ]
    titles = numbered([each or names[0][1] for each in titles], "{} ({})")
    return [each._replace(title=t, heading=heading) for each, t in zip(found, titles, strict=True)]


def require_column(runs: Mapping[str, Table], y: str, others: tuple[str, ...] = ()) -> None:
    """Refuse a y that is not a column with numbers."""
    rows = [row for table in runs.values() for row in table.rows]
    numeric = _distinct(k for row in rows for k, v in row.items() if isinstance(v, int | float))
    if y not in (*numeric, *others, "ber"):
        cause = "has no numbers in this run" if y in rows[0] else "is not a column"
        raise InputError(f'--y: "{y}" {cause}; {suggestion(y, [*numeric, *others])}')
