"""Redraw the manual's figures: python docs/draw_figures.py [NAME ...].

The runs are kept in results/figures, so only the first time is slow. The benchmarks draw
complexity.png, and examples/quantised_fronthaul.py its own figure.
"""

import subprocess
import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "results" / "figures"
FIGURES = ROOT / "docs" / "figures"
PIXELS = 1050
#: The figures that are not just the BER of the scenario of their name: (scenario, flags).
SPECIAL = {
    "coded": ("coded", ["--y", "bler"]),
    "fades": ("fades", ["--y", "bler"]),
    "reestimation_nmse": ("reestimation", ["--y", "nmse"]),
    "three_slope": ("three_slope", ["--y", "se_cdf"]),
    "spectral_efficiency": ("spectral_efficiency", ["--y", "se_cdf"]),
    "uplink_se": ("uplink_and_downlink", ["--y", "se_cdf"]),
    "downlink_se": ("uplink_and_downlink", ["--y", "se_downlink_cdf"]),
    "user_cdf": ("paper_detectors_urban", ["--y", "user_cdf"]),
}


def fastep(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "fastep", *map(str, arguments)], check=True)


def redraw(name: str) -> None:
    scenario, flags = SPECIAL.get(name, (name, []))
    path = FIGURES / f"{name}.png"
    fastep("run", ROOT / "configs" / f"{scenario}.yaml", "--out", RUNS / scenario, "--quiet")
    fastep("plot", RUNS / scenario, "--width", "3.5in", "--out", path, *flags)
    image = Image.open(path).convert("RGB")
    image.resize((PIXELS, image.height * PIXELS // image.width), Image.Resampling.LANCZOS).save(
        path
    )


if __name__ == "__main__":
    scenarios = {each.stem for each in ROOT.glob("configs/*.yaml")}
    drawn = {each.stem for each in FIGURES.glob("*.png")}
    for each in sys.argv[1:] or sorted(drawn & scenarios | set(SPECIAL)):
        redraw(each)
