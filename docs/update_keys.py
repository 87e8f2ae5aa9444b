"""Rewrite the docs' tables of keys and flags. With --check, only fail if they are stale."""

import re
import sys
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer

from fastep._cli.main import app
from fastep._engines.batch.settings import Cluster
from fastep._scenario.detector import Detector
from fastep._scenario.schema import Scenario
from fastep._scenario.section import Section
from fastep_kernels.catalog import DETECTORS, OPTIONS


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return shown(value[0]) if value else ""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return "" if value is None else f"`{text.lower() if isinstance(value, bool) else text}`"


def other_defaults(option: str) -> str:
    return "".join(
        f"; {shown(row.options[option])} for `{name}`"
        for name, row in DETECTORS.items()
        if option in row.options and row.options[option] != OPTIONS[option].default
    )


def rows(model: type[Section], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        kind = field.annotation
        is_list = typing.get_origin(kind) is tuple
        kind = (*typing.get_args(kind), kind)[0]  # of a list, or of an optional section
        if isinstance(kind, type) and issubclass(kind, Section):
            yield from rows(kind, f"{prefix}{name}{'[]' * is_list}.")
        elif not field.description:
            sys.exit(f"{prefix}{name} has no description")
        else:
            default = "required" if field.is_required() else shown(field.default)
            default += other_defaults(name) if model is Detector else ""
            yield f"| `{prefix}{name}` | {default} | {field.description} |"


def table(header: str, lines: Iterable[str]) -> str:
    return "\n".join([header, "| --- | --- | --- |", *lines])


def flags_of(name: str, command: Any) -> str:
    arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
    lines = []
    for each in command.params:
        if each.param_type_name == "option":
            flag = " ".join(filter(None, (each.opts[0], each.metavar)))
            value = each.default.as_posix() if isinstance(each.default, Path) else each.default
            default = "" if each.is_flag or value is None else f"`{value}`"
            lines.append(f"| `{flag}` | {'required' if each.required else default} | {each.help} |")
    usage = " ".join(["fastep", name, *arguments])
    flags = table("| Flag | Default | Meaning |", lines) if lines else "It has no flags."
    return f"### `{usage}`\n\n{flags}\n"


KEYS = "| Key | Default | Meaning |"
types = (f"| `{name}` | {row.title} | {row.summary} |" for name, row in DETECTORS.items())
commands = typer.main.get_group(app).commands
for page, mark, text in (
    ("scenario.md", "keys", table(KEYS, rows(Scenario))),
    ("scenario.md", "types", table("| Type | In legends | What it is |", types)),
    ("clusters.md", "keys", table(KEYS, rows(Cluster))),
    ("commands.md", "flags", "\n".join(flags_of(*each) for each in commands.items())),
):
    path = Path(__file__).with_name(page)
    old = path.read_text(encoding="utf-8")
    before, after = re.split(rf"(?s)(?<=<!-- {mark} -->\n).*(?=<!-- end of {mark} -->)", old)
    if (new := f"{before}{text}\n{after}") != old:
        if "--check" in sys.argv:
            sys.exit(f"{path} is stale; run python docs/update_keys.py")
        path.write_text(new, encoding="utf-8")
