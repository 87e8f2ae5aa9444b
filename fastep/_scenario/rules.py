"""Rules that tie a scenario's sections together, and the limits on their products."""

from __future__ import annotations

from collections.abc import Iterable

from fastep_kernels.catalog import bits_per_symbol, why_not_reestimated
from fastep_kernels.codes import check_code, why_undecodable

from .curves import curves_of, iterations_of, readings_of
from .keys import Keys
from .needs import refusals, why_lacking
from .section import Idle, Misfit

MAX_CHANNEL_ENTRIES = 2 * 10**7
MAX_COVARIANCE_ENTRIES = 10**8
MAX_LLRS = 5 * 10**7
#: Of symbols·(LN + 2K), summed over the detectors that re-estimate.
MAX_KEPT = 2 * 10**7
MAX_CURVES = 400
MAX_ROWS = 20_000


def needs_covariances(scenario: Keys) -> bool:
    """Whether a run holds an N×N matrix for every pair of AP and user."""
    as_noise = scenario.clustering.scheme == "dcc" and scenario.clustering.unserved != "absent"
    are_shown = any(each.function and each.row.has_own_combiner for each in scenario.detectors)
    return scenario.source.has_drops or scenario.estimates_channels or as_noise or are_shown


def _idle_keys(scenario: Keys) -> None:
    for (section, key), reason in scenario.idle_keys().items():
        if key in getattr(scenario, section).model_fields_set:
            raise Idle([section, key], f"{reason}; remove it")
    csi = scenario.csi
    has_pilots = scenario.estimates_channels or scenario.clustering.scheme == "dcc"
    if csi.pilot_of_user is not None and not has_pilots:
        message = "only estimated CSI and clusters have pilots; remove it"
        raise Idle(["csi", "pilot_of_user"], message)
    if csi.assignment != "greedy" and not has_pilots:
        raise Idle(["csi", "assignment"], "only estimated CSI and dcc have pilots; remove it")
    if csi.assignment != "greedy" and csi.pilot_of_user:
        raise Misfit(["csi", "assignment"], "pilot_of_user takes its place; remove it")
    # A stored scenario has the bound `coherent` with or without rates.
    for position, detector in enumerate(() if scenario.rates else scenario.detectors):
        if "bound" in detector.model_fields_set and detector.bound != "coherent":
            raise Idle(["detectors", position, "bound"], "only rates use this key; add them")


def _sizes(scenario: Keys) -> None:
    network = scenario.network
    entries = network.aps * network.antennas * network.users
    if entries > MAX_CHANNEL_ENTRIES:
        raise Misfit(
            ["network"], f"L·N·K is {entries:,}, above the limit of {MAX_CHANNEL_ENTRIES:,}"
        )
    if (
        needs_covariances(scenario)
        and (entries := entries * network.antennas) > MAX_COVARIANCE_ENTRIES
    ):
        raise Misfit(
            ["network"], f"L·N²·K is {entries:,}, above the limit of {MAX_COVARIANCE_ENTRIES:,}"
        )
    curves = len(scenario.modulation) * sum(len(readings_of(each)) for each in scenario.detectors)
    if curves > MAX_CURVES or curves * len(scenario.sweep.points) > MAX_ROWS:
        limits = f"{MAX_CURVES} curves and {MAX_ROWS:,} rows"
        raise Misfit(
            ["detectors"],
            f"{curves} curves of {len(scenario.sweep.points)} points pass the limits of {limits}",
        )
    for key, wanted in (("ap_positions", network.aps), ("user_positions", network.users)):
        places = getattr(scenario.channel, key)
        if not isinstance(places, str) and len(places) != wanted:
            raise Misfit(
                ["channel", key], f"has {len(places)} positions, but the network needs {wanted}"
            )
    for key in ("gain_db", "k_factor_db"):
        rows = getattr(scenario.channel, key)
        shape = (network.aps, {network.users})
        if isinstance(rows, tuple) and (len(rows), {*map(len, rows)}) != shape:
            found = f"{len(rows)} rows of {' or '.join(map(str, sorted({*map(len, rows)})))}"
            needed = f"a row for each of the {network.aps} APs, with {network.users} users in each"
            raise Misfit(["channel", key], f"has {found}, but needs {needed}")
    serving = scenario.clustering.aps_per_user
    if scenario.clustering.scheme == "strongest" and not (serving and serving <= network.aps):
        message = f"scheme strongest needs this key, from 1 to the {network.aps} APs"
        raise Misfit(["clustering", "aps_per_user"], message)
    if len(offsets := scenario.power.offsets_db) not in (1, network.users):
        raise Misfit(
            ["power", "offsets_db"], f"has {len(offsets)} values for {network.users} users"
        )


def _powers(scenario: Keys) -> None:
    physical = scenario.sweep.is_physical
    if scenario.power.control_exponent and not physical:
        raise Misfit(["power", "control_exponent"], "needs a tx_power_dbm sweep")
    if scenario.has_downlink and not physical:
        raise Misfit(["rates", "downlink_ap_power_dbm"], "needs a tx_power_dbm sweep")
    if scenario.power.control_exponent and scenario.power.control != "full":
        raise Misfit(["power", "control"], "conflicts with control_exponent; choose one rule")
    right = "pilot_power_dbm" if physical else "pilot_snr_db"
    wrong = "pilot_snr_db" if physical else "pilot_power_dbm"
    if getattr(scenario.csi, wrong) is not None:
        raise Misfit(["csi", wrong], f"the sweep is over {scenario.sweep.key}; use {right}")


def _pilots(scenario: Keys) -> None:
    csi = scenario.csi
    clustering = scenario.clustering
    if csi.pilots and clustering.pilots and csi.pilots != clustering.pilots:
        message = (
            f"{csi.pilots} conflicts with clustering.pilots, {clustering.pilots}; "
            "a scenario has one pilot count"
        )
        raise Misfit(["csi", "pilots"], message)
    if scenario.pilots is None and csi.model != "perfect":
        raise Misfit(["csi", "pilots"], f"model {csi.model} needs the number of pilots")
    if scenario.pilots is None and clustering.scheme == "dcc":
        raise Misfit(["clustering", "pilots"], "scheme dcc needs the number of pilots")


def _given_pilots(scenario: Keys) -> None:
    given = scenario.csi.pilot_of_user
    path = ["csi", "pilot_of_user"]
    pilots = scenario.pilots or 0
    if given is not None and len(given) != scenario.network.users:
        raise Misfit(path, f"has {len(given)} values for {scenario.network.users} users")
    if given and max(given) >= pilots:
        raise Misfit(path, f"names pilot {max(given)}, but they count from 0 to {pilots - 1}")
    if scenario.rates and scenario.data_share <= 0:
        raise Misfit(["rates", "block_length"], f"leaves no room for data after {pilots} pilots")


def _needs(scenario: Keys) -> None:
    for refusal in refusals(scenario):
        if refusal.path[-1] == "reestimate" and not scenario.estimates_channels:
            raise Idle(refusal.path, str(refusal))
        raise refusal


def _detectors(scenario: Keys) -> None:
    labels = set()
    for curve in curves_of(scenario):
        path = ("detectors", curve.position)
        if curve.label in labels:
            raise Misfit(
                path,
                f'a second curve is named "{curve.label}"; remove it, or give it another label',
            )
        labels.add(curve.label)
        network = scenario.network
        if curve.detector.row.needs_full_rank and network.users > network.aps * network.antennas:
            sizes = f"there are {network.users} users and {network.aps * network.antennas} antennas"
            raise Misfit(path, f"{curve.detector.type} needs K ≤ LN, but {sizes}; use level4")
        if unfit := curve.detector.row.why_unfit(curve.detector.settings, network.aps):
            raise Misfit([*path, unfit[0]], unfit[1])


def _rounds(scenario: Keys) -> None:
    network = scenario.network
    symbols = [scenario.symbols_for(bits_per_symbol(each)) for each in scenario.modulation]
    kept = 0
    for position, detector in enumerate(scenario.detectors):
        if detector.rounds != (1,) and not (scenario.coding or detector.reestimate):
            message = "needs a decoder or new estimates; add coding, or reestimate: true"
            raise Idle(["detectors", position, "rounds"], message)
        if not detector.reestimate:
            continue
        path: list[str | int] = ["detectors", position, "reestimate"]
        if min(symbols) < 2:
            message = "needs more than one symbol in a realization; set symbols_per_realization"
            raise Misfit(path, message)
        users = network.users if scenario.all_served else 1  # clusters are checked in each drop
        if cause := why_not_reestimated(users, network.antennas):
            raise Misfit(path, cause)
        per_symbol = network.aps * network.antennas + 2 * network.users
        kept += len(iterations_of(detector)) * sum(symbols) * per_symbol
        if kept > MAX_KEPT:
            message = f"keeps {kept:,} numbers of a realization, above the limit of {MAX_KEPT:,}"
            raise Misfit(path, f"{message}; use fewer symbols")


def why_too_many_fades(scenario: Keys, fades: int, modulations: Iterable[str]) -> str | None:
    """Why a realization cannot have so many fades, or None."""
    symbols = min(scenario.symbols_for(bits_per_symbol(each)) for each in modulations)
    cure = "send a longer codeword" if scenario.coding else "raise symbols_per_realization"
    if fades > symbols:
        found = f"a realization has {fades:,} fades but {symbols:,} symbol{'s' * (symbols > 1)}"
        return f"{found}, so some would carry nothing; use fewer fades, or {cure}"
    if scenario.reestimates and symbols < 2 * fades and fades > 1:
        return f"reestimate needs two symbols in each of the {fades:,} fades; use fewer, or {cure}"
    network = scenario.network
    entries = fades * network.aps * network.antennas * network.users
    are_kept = scenario.has_delay_spread or scenario.reestimates or scenario.source.is_stored
    is_too_large = entries > MAX_CHANNEL_ENTRIES
    if is_too_large and (are_kept or any(each.row.in_python for each in scenario.detectors)):
        return f"fades·L·N·K is {entries:,}, above the limit of {MAX_CHANNEL_ENTRIES:,}"
    return None


def _fades(scenario: Keys) -> None:
    fades = scenario.channel.fades_per_realization
    if cause := why_too_many_fades(scenario, fades, scenario.modulation):
        raise Misfit(["channel", "fades_per_realization"], cause)


def _coding(scenario: Keys) -> None:
    code = scenario.coding
    if code is None:
        return
    try:
        check_code(code.info_bits, code.coded_bits, [*map(bits_per_symbol, scenario.modulation)])
    except ValueError as error:
        key = "info_bits" if str(error).startswith("info_bits") else "coded_bits"
        raise Misfit(["coding", key], str(error)) from None
    if (llrs := scenario.network.users * code.coded_bits * len(curves_of(scenario))) > MAX_LLRS:
        raise Misfit(
            ["coding"], f"K·coded_bits·curves is {llrs:,}, above the limit of {MAX_LLRS:,}"
        )


def check(scenario: Keys) -> None:
    """Raise `Misfit` for the first rule that is broken."""
    _idle_keys(scenario)
    for rule in (_sizes, _needs, _powers, _pilots, _given_pilots, _detectors, _coding, _rounds):
        rule(scenario)
    _fades(scenario)


def wrong_result(scenario: Keys) -> Misfit | None:
    """Why a scenario would give a wrong or useless curve, or None.

    These rules are not part of `check`, since stored runs that break them must still open.
    """
    if scenario.coding is None:
        return None
    if cause := why_lacking(scenario, "coding needs", ["holds_over_a_block"]):
        return Misfit(["clustering", "unserved"], cause)
    per_symbol = [bits_per_symbol(each) for each in scenario.modulation]
    cause = why_undecodable(scenario.coding.info_bits, scenario.coding.coded_bits, per_symbol)
    return Misfit(["coding", "coded_bits"], cause) if cause else None
