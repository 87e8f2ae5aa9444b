"""Rewrite the key tables in the docs from the schema. With --check, only fail if they are stale."""

import re
import sys
import typing
from collections.abc import Iterator
from pathlib import Path

from fastep._campaign.batch.settings import Cluster
from fastep._scenario.schema import Scenario
from fastep._scenario.section import Section
from fastep_kernels.catalog import DETECTORS


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return shown(value[0]) if value else ""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return "" if value is None else f"`{text.lower() if isinstance(value, bool) else text}`"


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
            yield f"| `{prefix}{name}` | {default} | {field.description} |"


KEYS, TYPES = "| Key | Default | Meaning |", "| Type | In legends | What it is |"
types = (f"| `{name}` | {row.title} | {row.summary} |" for name, row in DETECTORS.items())
for page, mark, header, lines in (
    ("scenario.md", "keys", KEYS, rows(Scenario)),
    ("scenario.md", "types", TYPES, types),
    ("clusters.md", "keys", KEYS, rows(Cluster)),
):
    path = Path(__file__).with_name(page)
    old = path.read_text(encoding="utf-8")
    table = "\n".join([header, "| --- | --- | --- |", *lines])
    before, after = re.split(rf"(?s)(?<=<!-- {mark} -->\n).*(?=<!-- end of {mark} -->)", old)
    if (new := f"{before}{table}\n{after}") != old:
        if "--check" in sys.argv:
            sys.exit(f"{path} is stale; run python docs/update_keys.py")
        path.write_text(new, encoding="utf-8")
