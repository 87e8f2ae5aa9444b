"""The text of a file, however an editor saved it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from .._errors import InputError

MAX_BYTES = 1 << 20
#: Stands for bytes that are not UTF-8. They do no harm in a comment; elsewhere they are refused.
UNDECODED = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):  # ASCII leaves every other byte 0
        if data[start::2].count(0) > len(data) / 4:
            return encoding
    return "utf-8"


def read_text(path: Path) -> str:
    """Decode a file, and even out line ends and invisible characters."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES >> 20} MiB")
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; expected YAML")
    text = re.sub("\r+\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text))
    text = re.sub("[\x01-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", UNDECODED, text)
    text = re.sub("[\xa0\u2007\u202f\u2028\u2029\u3000]", " ", text)
    return "\n".join(line.rstrip(" \t") for line in text.split("\n"))
