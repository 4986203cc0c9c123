"""Designs in which every pair of feature values meets, and which lean toward the edges. `misses.py` checks them."""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

import evo
from evo._design import scheme_of
from evo._design.refusals import check_link

Choice = dict[str, object]

CODES = {
    "turbo": {"info_bits": 512},
    "short turbo": {"info_bits": 104},
    "punctured turbo": {"info_bits": 512, "puncture": ["11", "10", "01"]},
    "convolutional": {"family": "convolutional"},
    "NR, rate 0.2": {"family": "nr-ldpc", "info_bits": 176, "length": 864},
    "NR, rate 0.75": {"family": "nr-ldpc", "info_bits": 720, "length": 960},
    "transport block": {"family": "nr-transport-block", "info_bits": 608, "length": 1440},
    "two code blocks": {"family": "nr-transport-block", "info_bits": 3840, "length": 16128},
    "uncoded": {"family": "uncoded", "info_bits": 128},
}
CHANNELS = {
    "Rayleigh": {},
    "AWGN": {"fading": "awgn"},
    "K = 3": {"fading": "rician", "k_factor": 3},
    "K = 20": {"fading": "rician", "k_factor": 20},
    "correlated": {"fading": "correlated", "tx_correlation": 0.8, "rx_correlation": 0.5},
    "blocks": {"blocks": 3},
    "fast": {"blocks": "symbol"},
    "taps": {"taps": [2, 1, 1], "subcarriers": 32},
    "TDL-C": {"profile": "tdl-c", "delay_spread": 100e-9, "subcarrier_spacing": 30e3, "subcarriers": 144},
    "Doppler": {"taps": [2, 1], "subcarriers": 24, "subcarrier_spacing": 15e3, "doppler_hz": 150},
    "slot, TDLC300": {"profile": "tdlc300", "subcarrier_spacing": 15e3, "doppler_hz": 100},
    "slot, TDLB100": {"profile": "tdlb100", "subcarrier_spacing": 30e3, "doppler_hz": 400},
    "relays": {"fading": "relay", "active_probability": 0.9},
}
SENDERS = {
    "one layer": {"layers": 1},
    "two layers": {"layers": 2},
    "three layers": {"layers": 3},
    "two users": {"users": 2},
    "three users": {"users": 3},
    "downlink": {"users": 2, "direction": "downlink", "path_gains_db": [0, -6]},
    "orthogonal": {"users": 2, "access": "orthogonal"},
}
RECEIVERS = {
    "serial": {},
    "parallel": {"schedule": "parallel"},
    "rule (9)": {"feedback": "decoder"},
    "hard": {"receiver": "hard-sic"},
    "linear": {"receiver": "linear"},
}
HARQ = {"none": {}, "repeated": {"rounds": 2}, "versions": {"redundancy_versions": [0, 2]}}
SYMBOL_BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
MCS = {"qpsk": 4, "16qam": 12, "64qam": 19}
SLOTS = {None: {}, 2: {"dmrs_symbols": [3], "delay_window": 4e-6}, 16: {"channel_estimation": "ideal"}}

# Each value's weight. A feature's first value is its plainest, to which a miss is shrunk.
FEATURES: dict[str, dict[object, float]] = {
    "code": dict(zip(CODES, [3, 3, 2, 2, 2, 2, 2, 0.3, 1], strict=True)),
    "channel": dict(zip(CHANNELS, [3, 2, 1, 2, 1, 1, 1, 2, 2, 1, 1, 0.5, 0.5], strict=True)),
    "senders": dict(zip(SENDERS, [4, 3, 1, 3, 2, 1, 0.5], strict=True)),
    "receiver": dict(zip(RECEIVERS, [5, 2, 1, 1, 1], strict=True)),
    "harq": dict(zip(HARQ, [8, 1, 2], strict=True)),
    "powers": {"ladder": 3, "equal": 2},
    "tx_antennas": {1: 6, 2: 3, 4: 1},
    "scheme": {"idm-repetition": 3, "idm-superposition": 1},
    "rx_antennas": {1: 1, 2: 1},
    "modulation": {"qpsk": 7, "bpsk": 1, "16qam": 2, "64qam": 0.7},
    "spreading": {1: 6, 2: 2, 4: 1},
    "pilots": {None: 6, 2: 1, 16: 1},
    "iterations": {20: 6, 4: 1.5, 1: 0.7},
    "interleave": {True: 6, False: 1},
    "scramble": {False: 1, True: 1},
    "power_error_db": {0: 5, 0.5: 1},
}
KEYS = ("tx_antennas", "scheme", "rx_antennas", "modulation", "spreading", "pilots", "iterations", "interleave")
TRIES = 30  # A pair that has made no design after so many is taken to be impossible.


def settings_of(choice: Choice) -> dict:
    """The keys of a design. A ladder's steps are `choice["step"]` times what successive decoding needs."""
    settings = {key: choice[key] for key in (*KEYS, "scramble", "power_error_db") if choice[key] is not None}
    settings |= SENDERS[choice["senders"]] | RECEIVERS[choice["receiver"]] | HARQ[choice["harq"]]
    settings |= {"code": CODES[choice["code"]], "channel": CHANNELS[choice["channel"]]}
    if "block" in choice["code"]:
        settings["code"] = settings["code"] | {"bits_per_symbol": SYMBOL_BITS[choice["modulation"]]}
    if "slot" in choice["channel"]:
        settings = _in_a_slot(settings, choice)
    if choice["powers"] == "equal":
        return settings
    design = evo.Design(**settings)
    bits = design.rate / design.layers * (design.users if design.access == "orthogonal" else 1)
    step = (1 + 1.5 * (2**bits - 1)) ** choice["step"]
    return settings | {"powers": [round(step**layer, 3) for layer in range(design.layers)]}


def _in_a_slot(settings: dict, choice: Choice) -> dict:
    """Antennas become MIMO layers, and `pilots` picks the estimator."""
    if choice["code"] != "transport block" or choice["modulation"] not in MCS:
        raise evo.InputError("a slot has a transport block")
    code = {"mcs": MCS[choice["modulation"]], "prbs": 4, "mimo_layers": settings["tx_antennas"]}
    kept = {key: value for key, value in settings.items() if key != "pilots"}
    return kept | {"code": code, "slot": SLOTS[choice["pilots"]]}


def has_a_link(choice: Choice) -> bool:
    try:
        check_link(scheme_of(evo.Design(**settings_of(choice))))
    except evo.InputError:
        return False
    return True


def pairs_of(choice: Choice) -> set:
    return set(combinations([(name, choice[name]) for name in FEATURES], 2))


def choices(seed: int) -> Iterator[Choice]:
    """Each holds a pair that none before it has, while there is one. No prediction has a say in it."""
    rng = np.random.default_rng(seed)
    values = [[(name, value) for value in weights] for name, weights in FEATURES.items()]
    unmet = [pair for first, second in combinations(values, 2) for pair in product(first, second)]
    while True:
        forced = unmet.pop(rng.integers(len(unmet))) if unmet else ()
        drawn = (_drawn(rng) | dict(forced) for _ in range(TRIES))
        if choice := next(filter(has_a_link, drawn), None):
            met = pairs_of(choice)
            unmet = [pair for pair in unmet if pair not in met]
            yield choice | {"unmet": len(unmet)}


def _drawn(rng: np.random.Generator) -> Choice:
    choice = {}
    for name, weights in FEATURES.items():
        chances = np.array(list(weights.values())) / math.fsum(weights.values())
        choice[name] = list(weights)[rng.choice(len(weights), p=chances)]
    if not choice["interleave"] and rng.random() < 0.75:  # As a standard's layer mapper sends them.
        choice["scheme"] = "idm-superposition"
    if "slot" in choice["channel"]:
        choice |= {"code": "transport block", "scheme": "idm-superposition", "spreading": 1}
        choice |= {"interleave": False, "scramble": True}
    return choice | {"step": round(rng.uniform(0.9, 1.5), 2), "target": float(rng.choice([0.1, 0.01]))}


def plainer(choice: Choice) -> Iterator[Choice]:
    """With one feature at its plainest."""
    for name, weights in FEATURES.items():
        changed = choice | {name: next(iter(weights))}
        if changed != choice and has_a_link(changed):
            yield changed
