"""The rules by which the corpus is drawn. They were fixed before any gap was seen; to add cases, add a family."""

import math
from collections.abc import Callable, Iterator

import numpy as np

Settings = dict
Rng = np.random.Generator

# Each code, and about the γ in dB that it needs, from which ladders of powers are laid out.
CODES = {
    "turbo-512": ({"info_bits": 512}, -1.5),
    "turbo-1024": ({"info_bits": 1024}, -1.6),
    "turbo-4096": ({"info_bits": 4096}, -1.7),
    "punctured": ({"info_bits": 512, "puncture": ["11", "10", "01"]}, 1.0),
    "convolutional": ({"family": "convolutional"}, 3.0),
    "ldpc": ({"family": "ldpc"}, -1.0),
    "hadamard": ({"family": "turbo-hadamard"}, -6.0),
    "nr-1000/3000": ({"family": "nr-ldpc", "info_bits": 1000, "length": 3000}, -1.4),
    "nr-176/864": ({"family": "nr-ldpc", "info_bits": 176, "length": 864}, -3.6),
    "nr-500/1000": ({"family": "nr-ldpc", "info_bits": 500, "length": 1000}, 1.2),
    "nr-720/960": ({"family": "nr-ldpc", "info_bits": 720, "length": 960}, 4.3),
}
USUAL = ["turbo-512"] * 5 + ["turbo-1024", "punctured", "nr-176/864", "nr-176/864", "nr-500/1000", "nr-1000/3000"]
TARGETS = [1e-1, 1e-2, 1e-2, 1e-2, 1e-3, 1e-4]
UNFADED_TARGETS = [1e-1, 1e-2]  # No sampler helps there.


def pick(rng: Rng, options: list):
    return options[rng.integers(len(options))]


def ladder(rng: Rng, layers: int, gamma_db: float, dimensions: float = 1) -> list[float]:
    """Equal steps, from a little under what successive decoding needs to well over it, each then moved a little."""
    step_db = 10 * math.log10(1 + 10 ** (gamma_db / 10) / dimensions) * rng.uniform(0.95, 1.5)
    return (10 ** ((step_db * np.arange(layers) + 0.15 * rng.standard_normal(layers)) / 10)).round(4).tolist()


def multipath(rng: Rng) -> Settings:
    if rng.random() < 0.4:
        return {"taps": rng.uniform(0.2, 1, rng.integers(2, 6)).round(2).tolist(), "subcarriers": pick(rng, [32, 64])}
    band = {"subcarrier_spacing": pick(rng, [15e3, 30e3]), "subcarriers": pick(rng, [48, 72, 120])}
    return {"profile": f"tdl-{pick(rng, list('aabccd'))}", "delay_spread": pick(rng, [100e-9, 300e-9])} | band


def unfaded(rng: Rng, rx: int, antennas: int) -> Settings:
    gains = np.exp(2j * np.pi * rng.random((rx, antennas))) * 10 ** (rng.uniform(-2, 0, antennas) / 20)
    return {"fading": "fixed", "gains": [[f"{gain:.3f}" for gain in row] for row in gains]}


def any_channel(rng: Rng, rx: int, antennas: int, unfaded_share: float = 0.15) -> Settings:
    if rng.random() < unfaded_share:
        return unfaded(rng, rx, antennas)
    others = [{}, {}, {}, {"blocks": pick(rng, [2, 4])}, {"fading": "rician", "k_factor": pick(rng, [1, 5])}]
    return pick(rng, [*others, multipath(rng), multipath(rng), multipath(rng)])


def overloaded(rng: Rng) -> Settings:
    users, rx = pick(rng, [2, 2, 3, 3, 4, 4, 5, 6, 8]), pick(rng, [1, 1, 2])
    code, gamma_db = CODES[pick(rng, [*USUAL, "convolutional"])]
    # At a load of 1, the interference at the start is just what the code can bear.
    load = (users - 1) * 10 ** (gamma_db / 10) / rx
    settings = {"users": users, "rx_antennas": min(rx, users), "code": code, "channel": any_channel(rng, rx, users)}
    settings["spreading"] = max(round(load / rng.uniform(0.8, 1.7)), 1)
    return settings | ({"path_gains_db": rng.uniform(-6, 0, users).round(1).tolist()} if rng.random() < 0.4 else {})


def pilots(rng: Rng) -> Settings:
    (code, gamma_db), tx, rx = CODES[pick(rng, USUAL)], pick(rng, [1, 1, 2]), pick(rng, [1, 1, 2])
    channel = pick(rng, [{}, {"blocks": 2}, multipath(rng), multipath(rng), multipath(rng)])
    settings = {"tx_antennas": tx, "rx_antennas": rx, "code": code, "channel": channel}
    settings["pilots"] = pick(rng, [2, 4, 4, 8, 12, 32] if "subcarriers" in channel else [1, 2, 4, 16])
    if rng.random() < 0.35:
        users = pick(rng, [2, 3, 4])
        return settings | {"users": users, "tx_antennas": 1, "spreading": math.ceil(users / (2 * rx))}
    return settings | {"powers": ladder(rng, pick(rng, [1, 1, 2, 3]), gamma_db + 0.5)}


def hurried(rng: Rng) -> Settings:
    (code, gamma_db), tx, rx = CODES[pick(rng, [*USUAL, "turbo-4096"])], pick(rng, [1, 1, 2, 4]), pick(rng, [1, 1, 2])
    iterations = int(rng.integers(1, 6))
    settings = {"tx_antennas": tx, "rx_antennas": rx, "code": code, "iterations": iterations}
    if rng.random() < 0.3:
        return settings | {"users": 2, "tx_antennas": 1, "rx_antennas": 2, "channel": any_channel(rng, 2, 2)}
    powers = ladder(rng, pick(rng, [1, 1, 2, 3]), gamma_db + 5 / iterations)
    return settings | {"powers": powers, "channel": any_channel(rng, rx, tx)}


def layered(rng: Rng) -> Settings:
    code, gamma_db = CODES[pick(rng, ["turbo-512"] * 4 + ["turbo-1024", "turbo-1024", "nr-176/864", "nr-1000/3000"])]
    layers, tx, spreading = pick(rng, [4, 5, 5, 6, 6, 8, 12, 16]), pick(rng, [1, 2, 4, 4, 8]), 1
    settings = {"tx_antennas": tx, "code": code}
    if layers > 8:
        settings |= {"spreading": (spreading := pick(rng, [2, 3])), "tx_antennas": min(tx, 2)}
    if tx <= 2 and rng.random() < 0.3:
        settings |= pick(rng, [{"feedback": "decoder"}, {"schedule": "parallel", "iterations": 80}])
    return settings | {"powers": ladder(rng, layers, gamma_db + 0.3, spreading)}


def coded(rng: Rng) -> Settings:
    (code, gamma_db), tx, rx = CODES[pick(rng, list(CODES))], pick(rng, [1, 2, 2, 4]), pick(rng, [1, 1, 2])
    settings = {"tx_antennas": tx, "rx_antennas": rx, "code": code, "channel": any_channel(rng, rx, tx)}
    variants = [{}, {}, {"modulation": "bpsk"}, {"receiver": "hard-sic"}, {"scheme": "idm-superposition"}]
    settings |= (variant := pick(rng, variants))
    layers = 1 if "scheme" in variant and gamma_db > -3 else pick(rng, [1, 2, 2, 3])
    return settings | {"powers": ladder(rng, layers, gamma_db + 0.5)}


def faded(rng: Rng) -> Settings:
    (code, gamma_db), tx, rx = CODES[pick(rng, USUAL)], pick(rng, [2, 2, 4]), pick(rng, [1, 1, 2])
    channels = [
        multipath(rng),
        multipath(rng),
        {"blocks": pick(rng, [2, 4, 8])},
        {"fading": "rician", "k_factor": pick(rng, [1, 4, 10])},
        {"fading": "correlated", "tx_correlation": pick(rng, [0.5, 0.9])},
        {"fading": "relay", "active_probability": 0.9},
    ]
    powers = ladder(rng, pick(rng, [1, 2, 3]), gamma_db + 0.3)
    return {"tx_antennas": tx, "rx_antennas": rx, "code": code, "powers": powers, "channel": pick(rng, channels)}


def baselines(rng: Rng) -> Settings:
    """QAM, the linear receiver, orthogonal access and the downlink."""
    name, rx = pick(rng, [*USUAL, "nr-500/1000", "nr-720/960"]), pick(rng, [1, 2])
    (code, gamma_db), qam = CODES[name], pick(rng, ["16qam", "16qam", "64qam", "256qam"])
    receiver, users = pick(rng, ["iterative", "linear", "hard-sic"]), pick(rng, [2, 2, 3, 4])
    weak_db = round(rng.uniform(-12, -4), 1)
    downlink = {"direction": "downlink", "users": 2, "path_gains_db": [weak_db, 0]}
    settings = pick(
        rng,
        [
            {"tx_antennas": 1, "modulation": qam},
            {"tx_antennas": 1, "modulation": qam, "interleave": "nr" not in name},
            {"users": users, "rx_antennas": pick(rng, [2, 4]), "modulation": pick(rng, ["qpsk", "16qam"])},
            {"users": users, "access": "orthogonal", "modulation": pick(rng, ["qpsk", qam])},
            {"users": users, "spreading": 2, "modulation": pick(rng, ["qpsk", "16qam"])},
            downlink
            | {"powers": [round(10 ** ((gamma_db + rng.uniform(3, 9)) / 10), 3), 1], "modulation": ["qpsk", qam]},
            downlink | {"powers": ladder(rng, 2, gamma_db + 4)[::-1], "tx_antennas": pick(rng, [1, 2])},
        ],
    )
    settings = {"rx_antennas": rx, "receiver": receiver, "code": code, "iterations": pick(rng, [10, 20])} | settings
    antennas = settings.get("users", 1) * settings.get("tx_antennas", 1)
    channel = any_channel(rng, settings["rx_antennas"], antennas)
    if not settings.get("interleave", True):
        bits = int(math.log2(int(qam[:-3])))
        settings["code"] = code | {"bits_per_symbol": bits, "length": code["length"] // bits * bits}
        channel.pop("blocks", None)
    return settings | {"channel": channel} | ({"pilots": 16} if rng.random() < 0.2 else {})


def retransmitted(rng: Rng) -> Settings:
    """HARQ and transport blocks."""
    rx, users, rounds = pick(rng, [1, 2, 2]), pick(rng, [1, 1, 2, 4]), pick(rng, [1, 2, 2, 3, 4])
    block = {"family": "nr-transport-block", "mcs": pick(rng, [2, 5, 9] if users > 1 else [5, 12, 20]), "prbs": 6}
    code = block if rounds == 1 or rng.random() < 0.5 else CODES[pick(rng, USUAL)][0]
    settings = {"users": users, "rx_antennas": rx, "code": code, "rounds": rounds, "iterations": 12}
    settings |= {"receiver": pick(rng, ["iterative", "iterative", "linear", "hard-sic"])}
    if code.get("family", "").startswith("nr") and rounds > 1 and rng.random() < 0.7:
        settings["redundancy_versions"] = [0, 2, 3, 1][:rounds]
    if users == 2 and rng.random() < 0.4:
        settings |= {"direction": "downlink", "path_gains_db": [-8, 0], "powers": [5, 1]}
    if rng.random() < 0.25:
        settings |= {"pilots": 12, "pilot_boost_db": pick(rng, [0, 3])}
    return settings | {"channel": any_channel(rng, rx, users)}


def stalling(rng: Rng) -> Settings:
    """Users of like power at a load where the receiver just gets through, or just does not, whatever the SNR.

    The other families have too few floors to fit the model to.
    """
    while True:
        code, gamma_db = CODES[pick(rng, [*USUAL, "punctured", "nr-500/1000", "nr-720/960", "turbo-4096"])]
        users, spreading = int(rng.integers(2, 7)), pick(rng, [1, 1, 1, 2, 2, 3])
        if 1.15 < (users - 1) * 10 ** (gamma_db / 10) / spreading < 1.6:
            channel = pick(rng, [unfaded(rng, 1, users), {}, {"fading": "rician", "k_factor": 5}, multipath(rng)])
            return {"users": users, "spreading": spreading, "code": code, "channel": channel}


FAMILIES: dict[Callable[[Rng], Settings], int] = {
    overloaded: 72,
    pilots: 54,
    hurried: 42,
    layered: 42,
    coded: 48,
    faded: 42,
    baselines: 60,
    retransmitted: 42,
    stalling: 48,
}
OPTIMISED = (overloaded, pilots, layered, coded, faded)


def cases() -> Iterator[dict]:
    """Every third of a family is set aside. Every fourth has its powers optimised, in the families that allow it."""
    for seed, (family, count) in enumerate(FAMILIES.items()):
        for number in range(count):
            settings = family(rng := np.random.default_rng([seed, number]))
            is_unfaded = settings.get("channel", {}).get("fading") == "fixed"
            yield {
                "name": f"{family.__name__}-{number}",
                "is_set_aside": number % 3 == 2,
                "is_optimised": number % 4 == 3 and family in OPTIMISED,
                "target": 1e-3 if family is stalling else pick(rng, UNFADED_TARGETS if is_unfaded else TARGETS),
                "design": settings,
            }
