"""The ratios that have a target. `make bench-check` fails if one is missed.

Each leaves room for noise and for other CPUs, so that a miss is a regression.
"""

from fastep_kernels._detectors.ep_costs import ep_flops

FLOPS = ep_flops(8, [16] * 16, 16, 2, 5)

#: name: (a function of the times and the other figures, the most that it may be)
TARGETS = {
    "i.i.d. run, over the FMA limit for its operations": (
        lambda t, o: t["iid run"] / (FLOPS * t["fma beside run"]),
        2.4,
    ),
    "400 APs, 100 users: `summed` over `noise`": (lambda t, o: t["summed"] / t["noise"], 0.55),
    "1 realization a drop, over 64": (lambda t, o: t["drop", 1] / t["drop", 64], 6.8),
    "4 realizations a drop, over 64": (lambda t, o: t["drop", 4] / t["drop", 64], 2.6),
    "`detect` with a `served` for each entry, over all served": (
        lambda t, o: t["own sets"] / t["batch"],
        1.4,
    ),
    "One `detect` call on (2, 2, 2), in vectors of a large batch": (
        lambda t, o: t["call"] / t["batch"],
        6.0,
    ),
    "Urban run with 16 pilots, over perfect CSI": (
        lambda t, o: t["estimated run"] / t["urban run"],
        1.9,
    ),
    **{
        f"{name}, over {base}": (
            lambda t, o, key=key, base=base: t["network", key] / t["network", base.strip("`")],
            target,
        )
        for name, key, base, target in (
            ("Rician fading", "rician", "`urban_micro`", 1.15),
            ("A custom drop of prepared arrays", "custom", "`urban_micro`", 1.25),
            ("`max_min` with 8 pilots", "max_min", "full power", 2),
        )
    },
    **{
        f"Three rounds with `reestimate` over one, at {size}": (
            lambda t, o, n=n: t["three rounds", n] / t["one round", n],
            target,
        )
        for size, n, target in (("(16, 2, 8), 64 symbols", 2, 4), ("(16, 8, 16), 184", 8, 7))
    },
    "A custom detector that returns at once, over a `level4` run": (
        lambda t, o: t["custom run"] / t["level4 run"],
        2.5,
    ),
    **{
        f"The identity check, over the rest of a run of 10,000 with `{name}`": (
            lambda t, o, name=name: (
                t["identity check", name] / (t["identified run", name] - t["identity check", name])
            ),
            0.05,
        )
        for name in ("numpy_lmmse", "detect_wrapper")
    },
    "`annealed_ep` over `distributed_ep`": (
        lambda t, o: t["kernel", "annealed_ep"] / t["kernel", "distributed_ep"],
        2.8,
    ),
    **{
        f"A run of `sequential_ep` over `annealed_ep`, at N = {n} with {modulation}": (
            lambda t, o, key=(n, modulation): t["sequential_ep", *key] / t["annealed_ep", *key],
            target,
        )
        for n, modulation, target in ((8, "qpsk", 0.65), (8, "16qam", 0.75), (2, "16qam", 1.25))
    },
    "`max_min` over full power, at 11 points": (
        lambda t, o: t["eleven points", "max_min", 1] / t["eleven points", "full", 1],
        3,
    ),
    **{
        f"Two threads over one, with `{name}`": (
            lambda t, o, name=name: t["eleven points", name, 2] / t["eleven points", name, 1],
            1 / 1.6,
        )
        for name in ("max_min", "three_slope")
    },
    "`sequential_ep` over Sionna's EP at equal BER, with QPSK": (
        lambda t, o: t["equal BER", "qpsk", "ours"] / t["equal BER", "qpsk", "theirs"],
        1 / 15,
    ),
    **{
        f"A coded run with 16 {kind} fades, over one": (
            lambda t, o, delay=delay: t["fades", 16, delay] / t["fades", 1, None],
            1.3,
        )
        for kind, delay in (("independent", None), ("correlated", 300))
    },
    "`zf` over `level4`": (lambda t, o: t["kernel", "zf"] / t["kernel", "level4"], 1.1),
    "`mr` over `level4`": (lambda t, o: t["kernel", "mr"] / t["kernel", "level4"], 1.1),
    "`ml` over Sionna's K-best (k = 64), at (4, 4, 8), 16-QAM, 17 dB": (
        lambda t, o: t["ml"] / t["k-best"],
        1 / 20,
    ),
    "libfastep over `fastep.detect`": (lambda t, o: t["library"] / t["detect beside library"], 1.2),
    **{
        f"Four levels with `rates` at {aps} APs, over {name}": (
            lambda t, o, aps=aps, key=key: t["rates", aps] / t[key, aps],
            target,
        )
        for aps, name, key, target in (
            (400, "none", "without rates", 2),
            (100, "none", "without rates", 2),
            (400, "NumPy", "numpy rates", 1 / 20),
            (100, "NumPy", "numpy rates", 1 / 9),
        )
    },
    "The whole recipe, which has both, over NumPy": (
        lambda t, o: (
            (t["rates", 400] + t["rates", 100]) / (t["numpy rates", 400] + t["numpy rates", 100])
        ),
        1 / 16,
    ),
    **{
        f"100 APs with clusters: {name}, over {sibling}": (
            lambda t, o, name=name, sibling=sibling: t["receiver", name] / t["receiver", sibling],
            target,
        )
        for name, sibling, target in (
            ("l_mmse", "level3", 2),
            ("lp_mmse", "level3", 2),
            ("serving_mmse", "pmmse", 2),
            ("przf", "pmmse", 2),
            ("level4 with a function", "mr", 3),
            ("level2 with a function", "level2 with mr", 3),
            ("level3 with a function", "level3 with mr", 3),
        )
    },
    **{
        f"Rates with the downlink, over those without: {name}": (
            lambda t, o, name=name: t["downlink", name] / t["uplink", name],
            2,
        )
        for name in ("level2 with lp_mmse", "mr", "pmmse")
    },
    "Memory of those at 4,096 fades a drop, over that at 256": (
        lambda t, o: o["memory of fades", "many"] / o["memory of fades", "few"],
        1.1,
    ),
    "The LDPC decoder over Sionna's": (lambda t, o: t["decoder"] / t["sionna decoder"], 1 / 100),
    "A coded run over Sionna's chain": (lambda t, o: t["coded run"] / t["sionna chain"], 1 / 30),
    **{
        f"dB behind Sionna's decoder at BLER 1e-2, k = {k}": (
            lambda t, o, k=k: o["ldpc gap", k],
            0.15,
        )
        for k in (64, 1024, 8448)
    },
    "1,000 simulated cores: the share that is idle or discarded": (
        lambda t, o: o["simulated", "lost"],
        0.07,
    ),
}


def judged(times, other):
    """(name, value, target) for each row. The value is None if its benchmark did not run."""
    for name, (figure, target) in TARGETS.items():
        try:
            yield name, figure(times, other), target
        except KeyError:
            yield name, None, target


def misses(times, other):
    """The rows that are above their targets, or were not measured."""
    return [name for name, value, target in judged(times, other) if value is None or value > target]
