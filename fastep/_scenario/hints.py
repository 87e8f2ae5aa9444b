"""What to say of a name that is not known. A hint must never lead to another quantity."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

_UNIT = r"_(db|dbm|dbw|m?w|[kmg]?hz|[kcm]?m|deg|rad|s|linear|lin)$"
_LOCAL = 'local MMSE is "level1", "level2" or "level3", whose combiner may be l_mmse or lp_mmse'
#: (a pattern for the word without separators, a name among the choices, the hint)
_MEANINGS = (
    (
        r"(centrali[sz]ed|central|c|linear|full)?l?mmse",
        "level4",
        f'centralized MMSE (LMMSE) is "level4"; {_LOCAL}',
    ),
    (r"(local|distributed|lp)l?mmse", "level4", _LOCAL),
    (r"partialmmse", "level4", 'did you mean "pmmse"?'),
    (r"(partial)?(rzf|regulari[sz]edzf)", "level4", 'partial regularised ZF is "przf"'),
    (r"uatf|useandthenforget", "hardening", 'the use-and-then-forget bound is "hardening"'),
    (r"mrc|mf|matchedfilter", "level4", 'did you mean "mr"?'),
    (r"sd|sphere(decod(er|ing))?|mld?|maximumlikelihood", "level4", 'did you mean "ml"?'),
    (r"lsfd", "level4", 'large-scale fading decoding is "level3"'),
    (
        r"ep|decentrali[sz]edep",
        "level4",
        'did you mean "distributed_ep"? There are also "sequential_ep" and "centralized_ep"',
    ),
    (
        r"(snr)?(eb/?n[0o]|ebn|perbit).*",
        "ebn0_db",
        'Eb/N0 is "ebn0_db", in dB: the energy of one information bit at one antenna, over σ²',
    ),
    (
        r"(es/?n[0o]|sinr|rxsnr|noisevar|sigma|rxpower).*",
        "snr_db",
        "the sweep is over tx_power_dbm, ebn0_db or snr_db, which is 1/σ² for symbols of unit "
        "energy and channel entries of variance 1/K; convert to one of them",
    ),
    (
        r"noise(power|floor|var)?(dbm?)?",
        "noise_figure_db",
        "the noise power follows from bandwidth_hz, noise_figure_db and noise_density_dbm_hz",
    ),
    (
        r"pathloss(db)?",
        "gain_at_1m_db",
        "the path loss follows from gain_at_1m_db and path_loss_exponent",
    ),
    (
        r"urbanmacro|uma",
        "urban_micro",
        "there is no macro-cell model; urban_micro has keys for the path loss",
    ),
    (
        r"min(bler|fer|ser)|min(block|frame|symbol)errors",
        "min_ber",
        "min_ber counts bits, and so does min_errors, except that with coding it counts blocks",
    ),
)


#: Patterns for a word without separators, and what it asks for that fastep does not model.
_NOT_MODELLED = {
    r"(n|num)?(user|ue|tx|transmit)s?ant.*|ant.*per(user|ue)|(n|num)?streams?.*": (
        "users with several antennas are not modelled; in a channel file each stream can be a user"
    ),
    r"(link)?direction|.*downlink.*|dl|precod.*|duplex.*": (
        "the downlink is not modelled beyond its rate, which rates.downlink_ap_power_dbm turns on"
    ),
    r".*(doppler|velocity|speed|mobility|ag(e)?ing).*": "mobility is not modelled",
    r"ofdm.*|(n|num)?subcarrier.*|fft.*|cyclicprefix|(n|num)?taps": (
        "OFDM itself is not modelled; channel.fades_per_realization spreads a codeword over fades"
    ),
    r"(carrier|cent(er|re))?freq(uency)?([kmg]?hz)?|fc([kmg]?hz)?|carrier([kmg]?hz)?": (
        "the carrier frequency is not modelled; it enters through gain_at_1m_db"
    ),
    r"(adc|dac).*|.*quanti[sz].*|phasenoise.*|iqimbalance.*|evm.*|.*(hardware|impair).*|cfo.*": (
        "hardware impairments are not modelled; a custom detector can distort y"
    ),
    r"fronthaul.*": "a limited fronthaul is not modelled; a custom detector can quantise messages",
    r"harq.*|retransmission.*|crc.*|mcs.*|linkadaptation": (
        "HARQ, the CRC and link adaptation are not modelled"
    ),
    r"activ(e|ity).*|traffic.*|schedul(er|ing).*": "traffic is not modelled; all users always send",
    r"polari[sz].*|elevation.*|(antenna)?array(type|geometry)?|upa|nearfield|ris|irs": (
        "only linear arrays in the plane are modelled; a custom channel can return any correlation"
    ),
}
#: How alike two names must be for one to pass as a misspelling of the other.
_LEAST_LIKENESS = 0.7


def suggestion(word: str, choices: Collection[str]) -> str:
    """The cure for a name that is not among `choices`."""
    word = word[:60]
    for pattern, marker, hint in _MEANINGS:
        if marker in choices and re.fullmatch(pattern, re.sub(r"[_.]", "", word)):
            return hint
    for pattern, cause in _NOT_MODELLED.items():
        is_known = any(re.fullmatch(pattern, each.replace("_", "")) for each in choices)
        if not is_known and re.fullmatch(pattern, re.sub(r"[_.]", "", word)):
            return cause
    opposite = {"min_": "max_", "max_": "min_"}.get(word[:4], "?")
    allowed = [each for each in choices if not each.startswith(opposite)]
    close = difflib.get_close_matches(word, allowed, 1, _LEAST_LIKENESS)
    # A name that only lacks its unit or its qualifier is short, and so less alike.
    close = close or [each for each in allowed if word in each.split("_")][:1]
    close = close or [each for each in allowed if each.startswith(f"{word}_")][:1]
    if not close:
        return f"expected one of {', '.join(choices)}"
    typed = re.search(_UNIT, word)
    known = re.search(_UNIT, close[0])
    if typed and (not known or typed[1] != known[1]):
        return f'"{close[0]}" is not in {typed[1]}; convert the value, or write its unit after it'
    return f'did you mean "{close[0]}"?'
