"""The version of both packages, and the identity of the kernels' source."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.1.0"


@functools.cache
def source_hash() -> str:
    """A digest of every kernel source file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
