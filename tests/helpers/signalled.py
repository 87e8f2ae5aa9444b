"""The command line in a process of its own, to which a test can send a signal on any system."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

WINDOWS = sys.platform == "win32"


class Signalled(subprocess.Popen):
    """Windows can signal only through a console, which a test may not have.

    So there the process raises the signal itself, once a file in `folder` names it.
    """

    def __init__(self, folder, *arguments, **options):
        self._cue = folder / "signal"
        program = [__file__, self._cue] if WINDOWS else ["-m", "fastep"]
        options |= {"stderr": subprocess.PIPE, "text": True, "start_new_session": not WINDOWS}
        super().__init__([sys.executable, *program, *arguments], **options)

    def send(self, name, *, to_group=False):
        if WINDOWS:
            self._cue.with_suffix(".part").write_bytes(name.encode())
            self._cue.with_suffix(".part").rename(self._cue)
        else:
            (os.killpg if to_group else os.kill)(self.pid, getattr(signal, name))


def raise_on_cue(cue):
    while not cue.exists():
        time.sleep(0.02)
    signal.raise_signal(getattr(signal, cue.read_bytes().decode()))


if __name__ == "__main__":
    from fastep._cli.main import main

    threading.Thread(target=raise_on_cue, args=[Path(sys.argv.pop(1))], daemon=True).start()
    main()
