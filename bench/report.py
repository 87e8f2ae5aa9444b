"""Ratios, fitted exponents and the complexity plot, from the times of one run."""

import contextlib

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import targets
from fastep._costs.growth import exponent
from fastep._results.files import cpu_name
from fastep_kernels._detectors.ep_costs import ep_flops

PAPER = (16, 8, 16)
#: The exponent that the paper's orders give each series, if they give one.
CLAIMS = {
    "AP step against T": 1,
    "Whole detector against T": 1,
    "AP step against |D|": 1,
    "AP step against N": 2,
    "Central step against K": 2,
    "Central step against links": None,
    "Central step against M": None,
    "Level 4 against LN": 3,
    "Cost per AP against L = K": 0,
    "Sequential EP per AP against L = K": 0,
    "Sequential EP against T": 1,
    "Whole run per AP against L, noise": None,
    "Whole run per AP against L, summed": None,
}
FORMS = ("N×N form", "|D|×|D| form")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def peers(times, other):
    def best(name, shape):
        return min((t, key[2]) for key, t in times.items() if key[:2] == (name, shape))

    pairs = [
        (ours, "sionna_ep", PAPER)
        for ours in ("sequential_ep", "per_user", "scalar", "centralized_ep")
    ]
    pairs += [("level4", "sionna_lmmse", PAPER)]
    pairs += [("per_user", "pytorch", key[2]) for key in other if key[:2] == ("ber", "pytorch")]
    rows = []
    for ours, theirs, shape in pairs:
        if ("ber", theirs, shape) in other:
            (mine, _), (slow, batch) = best(ours, shape), best(theirs, shape)
            rates = [f"{other['ber', name, shape]:.2e}" for name in (ours, theirs)]
            rows.append(
                [
                    str(shape),
                    ours,
                    f"{mine * 1e6:.1f}",
                    rates[0],
                    f"{theirs} ({batch})",
                    f"{slow * 1e6:.0f}",
                    rates[1],
                    f"{slow / mine:.1f}",
                ]
            )
    return table(
        ["(L, N, K)", "fastep", "µs", "BER", "Peer (best batch)", "µs", "BER", "Speed-up"], rows
    )


def at_equal_ber(times, other):
    def speed_up(modulation):
        return times["equal BER", modulation, "theirs"] / times["equal BER", modulation, "ours"]

    rows = [
        [
            modulation,
            *(f"{times['equal BER', modulation, side] * 1e6:.1f}" for side in ("ours", "theirs")),
            *(f"{ber:.2e}" for ber in bers),
            str(iterations),
            f"{speed_up(modulation):.1f}",
        ]
        for modulation in ("qpsk", "64qam")
        if ("equal BER", modulation) in other
        for *bers, iterations in [other["equal BER", modulation]]
    ]
    header = ["Modulation", "`sequential_ep`, µs", "Sionna's EP, µs", "Our BER", "Its BER"]
    return table([*header, "Its iterations", "Speed-up"], rows)


def ratios(t, other):
    flops = ep_flops(8, [16] * 16, 16, 2, 5)
    figures = {
        "FMA limit, GFLOP/s": lambda: 1e-9 / t["fma"],
        "per_user kernel, µs": lambda: 1e6 * t["kernel"],
        f"Kernel's share of the FMA limit, at {flops / 1e6:.3f} MFLOP": lambda: (
            flops * t["fma"] / t["kernel"]
        ),
        "Double over single precision": lambda: t["kernel double"] / t["kernel"],
        "64-QAM over QPSK": lambda: t["detect 64qam"] / t["detect qpsk"],
        "Whole i.i.d. run over its kernel": lambda: t["iid run"] / t["kernel beside run"],
        "Urban throughput over i.i.d.": lambda: t["iid run"] / t["urban run"],
        **{
            f"A symbol of 184 over one alone: {name}, {way}": lambda k=(way, name): (
                t["block", *k] / t["alone", *k]
            )
            for name in ("scalar", "level4", "per_user", "level2")
            for way in ("detect", "run")
        },
        **{
            f"The posterior of {m}-QAM without priors, over that with them": lambda m=m: (
                t["posterior", m, 0] / t["posterior", m, 1]
            )
            for m in (4, 16, 64, 256)
        },
        "mmse_sic over level4": lambda: t["kernel", "mmse_sic"] / t["kernel", "level4"],
        "Run at 3 dB with tolerance 0.01, over none": lambda: t["tolerance"] / t["no tolerance"],
        "Its bit errors, over those with none": lambda: (
            other["tolerance errors", 0.01] / max(other["tolerance errors", 0], 1)
        ),
        "libfastep: one call on 16 vectors, µs": lambda: 1e6 * t["library, one tile"],
        "MEX function in Octave, µs": lambda: 1e6 * other["mex"],
        "Plain Octave over the MEX function": lambda: other["plain octave"] / other["mex"],
        "LDPC decoder at 256 of 512 bits, µs a codeword": lambda: 1e6 * t["decoder"],
        "2 threads over 1": lambda: t["1 thread"] / t["2 threads"],
        "2 workers over 1": lambda: t["1 worker"] / t["2 workers"],
        "1,000 simulated cores: the campaign, s": lambda: other["simulated", "seconds"],
        "1,000 simulated cores: the driver's load": lambda: other["simulated", "load"],
        "Warm tiny run over importing numba and pyplot": lambda: t["warm run"] / t["imports"],
        "Peak memory at 1e5 realizations, MB": lambda: other["memory", "1e5"],
        "Peak memory at 1e7 over that at 1e5": lambda: (
            other["memory", "1e7"] / other["memory", "1e5"]
        ),
        "Peak memory at 1e5 drops from Python over that at 1e4": lambda: (
            other["memory of drops", "1e5"] / other["memory of drops", "1e4"]
        ),
        "Peak memory of the large network, MB": lambda: other["memory", "large"],
    }
    rows = []
    for name, figure in figures.items():
        with contextlib.suppress(KeyError):  # its benchmark was not selected
            rows.append([name, f"{figure():.3g}"])
    return table(["Figure", "Value"], rows)


def series(times, name):
    return (
        np.array([(key[2], 1e6 * t) for key, t in times.items() if key[:2] == ("series", name)])
        .reshape(-1, 2)
        .T
    )


def complexity(times, path):
    page, rows = Figure((15, 12.5), layout="constrained"), []
    panels = iter(page.subplots(4, 4).flat)

    def panel(title, x):
        axes = next(panels)
        axes.set(xscale="log", yscale="log", title=title, ylabel="µs per vector")
        axes.set_xticks(sorted(x)[::2], [f"{each:g}" for each in sorted(x)[::2]])
        axes.xaxis.set_minor_locator(NullLocator())
        return axes

    for name, claim in CLAIMS.items():
        x, y = series(times, name)
        if len(x):
            fit = exponent(x, y)
            found = f"{fit.value:.2f} ± {fit.high - fit.value:.2f}"
            rows.append(
                [name, f"{x.min():g} to {x.max():g}", found, "" if claim is None else str(claim)]
            )
            axes, x0, y0 = panel(name, x), x.min(), y[x.argmin()]
            axes.plot(np.sort(x), y[x.argsort()], "o-", label=f"measured: {found}")
            if claim is not None:
                axes.plot(
                    [x0, x.max()],
                    [y0, y0 * (x.max() / x0) ** claim],
                    "k:",
                    label=f"claimed: {claim}",
                )
            axes.set_ylim(y.min() / 2, None if claim else 2 * y.max())
            axes.legend(loc="upper left", frameon=False)
    forms = [series(times, name) for name in FORMS]
    if all(each.size for each in forms):
        axes, forms = (
            panel("LMMSE forms against |D|, N = 8", forms[0][0]),
            [each[:, each[0].argsort()] for each in forms],
        )
        for name, (x, y) in zip(FORMS, forms, strict=True):
            axes.plot(x, y, "o-", label=name)
        axes.legend(loc="upper left", frameon=False)
        cheaper = forms[0][0][forms[0][1] < forms[1][1]]
        rows.append(
            [
                "N×N form is the cheaper one, at N = 8",
                f"from |D| = {cheaper.min(initial=np.inf):g}",
                "",
                "above 8",
            ]
        )
    for unused in panels:
        unused.remove()
    if rows:
        page.savefig(path, dpi=90)
    return table(["Series", "Range", "Exponent (95%)", "Claimed"], rows)


def write(times, other, folder):
    """Save the report and the plot, and return the report."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = [
        cpu_name(),
        table(
            ["Ratio", "Measured", "Target", ""],
            [
                [name, f"{value:.3g}", f"{target:.3g}", "met" if value <= target else "MISSED"]
                for name, value, target in targets.judged(times, other)
                if value is not None
            ],
        ),
        peers(times, other),
        at_equal_ber(times, other),
        ratios(times, other),
        complexity(times, folder / "complexity.png"),
    ]
    text = "\n\n".join(filter(None, parts)) + "\n"
    (folder / "report.md").write_text(text, encoding="utf-8")
    return text
