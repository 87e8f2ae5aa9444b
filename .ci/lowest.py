"""Install the lowest versions that setup.cfg allows, and run scenarios on them."""

import configparser
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SCENARIO = """
network: {aps: 2, antennas: 2, users: 2}
channel: {model: file, path: h.h5}
sweep: {snr_db: [0, 5], seed: [1, 2]}
detectors: [level4]
stop: {realizations: 256}
"""
CHANNELS = """
import h5py, numpy
with h5py.File("h.h5", "w") as file:
    file["h"] = numpy.random.default_rng(0).standard_normal((64, 2, 2, 4)).view(complex)
"""


def lowest_versions() -> list[str]:
    """A pin for each lower limit of the package, and of the extras that users run with."""
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    extras = config["options.extras_require"]
    text = "\n".join([config["options"]["install_requires"], extras["cluster"], extras["hdf5"]])
    return [f"{name}=={version}" for name, version in re.findall(r"([\w-]+)>=([\d.]+)", text)]


def main(folder: Path) -> None:
    """Fail unless the commands do their work."""

    def run(*command: str | Path) -> None:
        subprocess.run(command, cwd=folder, check=True)

    python = folder / "venv" / "bin" / "python"
    run(sys.executable, "-m", "venv", "venv")
    run(python, "-m", "pip", "install", "-q", "--no-compile", "-e", ROOT, *lowest_versions())
    (folder / "s.yaml").write_text(SCENARIO)
    run(python, "-c", CHANNELS)
    run(python, "-m", "fastep", "check", "s.yaml")
    run(python, "-m", "fastep", "run", "s.yaml", "--out", "run", "--workers", "1")
    run(python, "-m", "fastep", "plot", "run", "--out", "ber.pdf")
    run(python, "-m", "fastep", "export", "run")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
