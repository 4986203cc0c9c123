"""Designs that many tests share."""

import tomllib
from pathlib import Path

import evo

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "formats"

REFERENCE = tomllib.loads((ROOT / "tests" / "reference.toml").read_text())["published"]

FIVE_SEVEN = {"family": "convolutional", "feedforward": [5, 7], "info_bits": 600}


def example(name):
    return evo.Design.load(ROOT / "examples" / f"{name}.toml", run_code=True)


def tiny(**changes):
    """Quick to simulate."""
    return evo.Design(**{"tx_antennas": 2, "powers": [1, 2], "iterations": 6, "code": {"info_bits": 40}} | changes)


def short(**changes):
    """Quick to simulate, and with a shipped table."""
    return evo.Design(**{"tx_antennas": 4, "powers": [1, 2], "code": {"info_bits": 512}} | changes)


def _link(points, **settings):
    return [(settings | {"code": {"info_bits": 512}}, *point) for point in points]


# (settings, Eb/N0 in dB, FER, half-width of its 95% interval), from an independent bit-level prototype of the link:
# turbo code of 512 bits, QPSK, rule (10), 40 iterations, strongest layer first.
LINK_REFERENCE = [
    *_link([(5, 0.0472, 0.0007), (9, 0.00768, 0.00015)], users=4, tx_antennas=1, rx_antennas=2),
    *_link([(10, 0.1007, 0.0005), (20, 0.01017, 0.00012)], users=8, tx_antennas=1, spreading=4),
    *_link([(1.6, 0.493, 0.012), (2, 0.0315, 0.0043)], users=6, tx_antennas=1, spreading=4, channel={"fading": "awgn"}),
    *_link(
        [(4, 0.214, 0.006), (6, 0.0309, 0.0020)],
        tx_antennas=2,
        powers=[0.36, 0.64],
        channel={"taps": [1, 1, 1, 1], "subcarriers": 32},
    ),
    *_link([(10, 0.1324, 0.0023), (16, 0.01143, 0.00050)], tx_antennas=2, powers=[0.1737, 0.2983, 0.528], pilots=2),
]


def _hard(name, points, **settings):
    return [(name, {"code": {"info_bits": 512}} | settings, *point) for point in points]


def _tdl(profile, spacing, subcarriers):
    return {"profile": profile, "delay_spread": 300e-9, "subcarrier_spacing": spacing, "subcarriers": subcarriers}


NR_UPLINK = {"users": 6, "rx_antennas": 2, "spreading": 2, "iterations": 10, "pilots": 12}
NR_UPLINK |= {"code": {"family": "nr-ldpc", "info_bits": 176, "length": 864}, "channel": _tdl("tdl-c", 15e3, 72)}

# (name, settings, Eb/N0 in dB, FER), from plain simulation by release 2de69b0, to ±6%.
HARD_CASES = [
    *_hard("Three equal unfaded users, 4096 bits", [(30, 0.9375)], users=3, channel="awgn", code={}),
    *_hard(
        "Three unfaded users, 0.5 dB apart",
        [(30, 0.2058)],
        users=3,
        channel={"fading": "fixed", "gains": [1, "0.818+0.472j", "0.446+0.772j"]},
    ),
    *_hard("Three users, flat fading", [(15, 0.0450), (22, 0.01572)], users=3),
    *_hard(
        "Three users, three taps",
        [(10, 0.05307), (13, 0.01408)],
        users=3,
        channel={"taps": [2, 1, 1], "subcarriers": 32},
    ),
    *_hard(
        "Two NR users, TDL-A",
        [(10, 0.2006), (14, 0.06538)],
        users=2,
        code={"family": "nr-ldpc", "info_bits": 1000, "length": 2000},
        channel=_tdl("tdl-a", 30e3, 72),
    ),
    *_hard(
        "Four pilots, TDL-A", [(16, 0.0472), (25, 0.01902)], tx_antennas=1, pilots=4, channel=_tdl("tdl-a", 30e3, 120)
    ),
    *_hard(
        "Four pilots, four taps",
        [(6, 0.3507), (9, 0.0906)],
        tx_antennas=1,
        pilots=4,
        channel={"taps": [1] * 4, "subcarriers": 64},
    ),
    *_hard("One iteration", [(10, 0.1625), (15, 0.05346)], tx_antennas=1, iterations=1),
    *_hard("NR uplink", [(4, 0.2609), (9, 0.0376)], **NR_UPLINK),
]
