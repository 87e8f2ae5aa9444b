"""The version of both packages, and the identity of the kernels' source.

The source is read once, when the package is imported. Its modules are imported later, one by one,
and an upgrade or a `git pull` may come in between. `is_source_as_imported` tells.
"""

import hashlib
import os
import sys
from pathlib import Path

VERSION = "0.2.0"


def _stamp(path: str | Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read_source() -> tuple[str, dict[str, tuple[int, int]]]:
    """A digest of all modules, and the time and size of each. An editor's lock files are none."""
    digest = hashlib.sha256()
    stamps = {}
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        if path.stem.isidentifier() and (stamp := _stamp(path)):
            stamps[str(path)] = stamp
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16], stamps


_HASH, _STAMPS = _read_source()
#: The spec of each module that is known to be of that source. Reloading gives it another.
_verified: dict[str, object] = {}


def source_hash() -> str:
    """A digest of every kernel source file, as they were when the package was imported."""
    return _HASH


def is_source_as_imported() -> bool:
    """Whether every module of the kernels that has been loaded is the one in `source_hash`."""
    for name in list(sys.modules):
        if not name.startswith(f"{__package__}."):
            continue
        spec = getattr(sys.modules.get(name), "__spec__", None)
        if spec and spec.origin and _verified.get(name) is not spec:
            if _stamp(spec.origin) != _STAMPS.get(spec.origin):
                return False
            _verified[name] = spec
    return True
