"""Rewrite the key tables in the docs from the schema. With --check, only fail if they are stale."""

import re
import sys
import typing
from collections.abc import Iterator
from pathlib import Path

from fastep._campaign.jobqueue import Cluster
from fastep._scenario.schema import Scenario
from fastep._scenario.section import Section


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return shown(value[0]) if value else ""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return "" if value is None else f"`{text.lower() if isinstance(value, bool) else text}`"


def rows(model: type[Section], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        kind = field.annotation
        is_list = typing.get_origin(kind) is tuple
        kind = typing.get_args(kind)[0] if is_list else kind
        if isinstance(kind, type) and issubclass(kind, Section):
            yield from rows(kind, f"{prefix}{name}{'[]' * is_list}.")
        elif not field.description:
            sys.exit(f"{prefix}{name} has no description")
        else:
            default = "required" if field.is_required() else shown(field.default)
            yield f"| `{prefix}{name}` | {default} | {field.description} |"


for page, model in (("scenario.md", Scenario), ("clusters.md", Cluster)):
    path = Path(__file__).with_name(page)
    old = path.read_text(encoding="utf-8")
    table = "\n".join(["| Key | Default | Meaning |", "| --- | --- | --- |", *rows(model)])
    before, after = re.split(r"(?s)(?<=<!-- keys -->\n).*(?=<!-- end of keys -->)", old)
    if (new := f"{before}{table}\n{after}") != old:
        if "--check" in sys.argv:
            sys.exit(f"{path} is stale; run python docs/update_keys.py")
        path.write_text(new, encoding="utf-8")
