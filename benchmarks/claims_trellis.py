"""The published claims about trellis and block schemes. See docs/claims.md."""

from functools import cache
from itertools import pairwise

import numpy as np
from common import Measured, main, rival, row, simulated, table, with_code
from scipy import special, stats

import evo
from evo._curves import crossing, solve
from evo._design import scheme_of
from evo._design.curves import outage_ebn0_db

SEEDS = (1, 2, 3, 4, 5)
QUICK_FRAMES = 4000

# From an independent simulation, to ±0.2 dB. By receive antennas and states: the SNR in dB for FER 0.1 and 0.01.
TSC_REFERENCE = {
    1: {4: (15.0, 20.5), 8: (14.2, 19.9), 16: (13.4, 19.0), 32: (13.2, 18.9)},
    2: {4: (9.9, 13.2), 8: (8.1, 11.6), 16: (7.5, 11.0), 32: (7.0, 10.5)},
}
FIG6_RIVALS = {
    2: ("alamouti-2x1", "alamouti-tcm-2x1", "algebraic-2x1", "trellis-tsc-2x1", "trellis-cvy-2x1"),
    4: ("algebraic-4x1", "trellis-cvy-4x1"),
}


@cache
def ber_threshold(design: evo.Design, target: float, frames: int = 30_000) -> Measured:
    """The Eb/N0 for a BER. Bit errors come in bursts, so the interval is from the spread between seeds."""

    def run(points: np.ndarray, seed: int, **rule: float) -> float:
        curve = evo.simulate(design, points, seed=seed, progress=False, **rule)
        return crossing(curve.ebn0_db, curve.ber, target, np.nan)

    guess = outage_ebn0_db(scheme_of(design), 10 * target)
    while evo.simulate(design, guess, max_frames=4000, progress=False).ber[0] > target:
        guess += 1
    guess = run(guess + np.arange(-3, 6), 0, max_frames=frames * 2 // 3)
    found = [run(guess + np.arange(-1.5, 2, 0.5), seed, max_frames=frames) for seed in SEEDS]
    half_width = stats.t.ppf(0.975, len(SEEDS) - 1) * stats.sem(found)
    return Measured(np.mean(found), half_width, half_width)


def least_ebn0_db(rx: int, tx: int, rate: float, target: float) -> float:
    """No long code reaches this BER with less, in quasi-static Rayleigh fading with equal, independent antennas.

    By the rate-distortion bound, a channel of capacity C < R leaves a BER of at least h⁻¹(1 - C/R).
    """
    white = np.random.default_rng(0).normal(size=(2000, rx, tx, 2)).view(complex)[..., 0]
    modes = np.linalg.svd(white, compute_uv=False) ** 2
    modes /= modes.sum(axis=1, keepdims=True)
    edges = np.geomspace(1e-9, 50, 1001)
    gains, chances = np.sqrt(edges[1:] * edges[:-1]), np.diff(special.gammainc(rx * tx, edges))
    bers = np.linspace(0, 0.5, 2001)
    entropies = (special.entr(bers) + special.entr(1 - bers)) / np.log(2)

    def ber(ebn0_db: float) -> float:
        capacity = np.log2(1 + 10 ** (ebn0_db / 10) * rate / tx * gains[:, None, None] * modes).sum(axis=2)
        return chances @ np.interp(1 - capacity / rate, entropies, bers).mean(axis=1)

    return solve(ber, target)


def tsc() -> None:
    table("Receive antennas", "States", "SNR for FER 0.1", "Reference", "SNR for FER 0.01", "Reference")
    for rx, by_states in TSC_REFERENCE.items():
        for states, references in by_states.items():
            design = evo.Design(scheme="trellis", rx_antennas=rx, code={"family": "tsc", "states": states})
            found = [simulated(design, "fer", target, 0.03) + scheme_of(design).snr_db(0.0) for target in (0.1, 0.01)]
            row(rx, states, found[0], f"{references[0]}", found[1], f"{references[1]}")


def fig6() -> None:
    table("Design", "Eb/N0, 130 symbols", "IDM-ST gains", "Eb/N0, 4096 bits", "IDM-ST gains")
    for tx, names in FIG6_RIVALS.items():
        idm = evo.Design(tx_antennas=tx, powers=[0.1737, 0.2983, 0.528])
        ours = simulated(idm)
        row(f"Outage, {tx}×1", "", "", outage_ebn0_db(scheme_of(idm), 0.01), "")
        row(f"IDM-ST, {tx}×1, SFER", "", "", simulated(idm, "sfer"), "")
        row(f"IDM-ST, {tx}×1, FER", "", "", ours, "")
        for short in map(rival, names):
            if short.scheme == "algebraic":
                long = with_code(short, info_bits=4096)
            else:
                tail = short.symbols - round(short.rate * short.symbols / 2)
                long = short.replace(symbols=2048 + tail + (tail % 2 if short.scheme == "alamouti" else 0))
            found = [simulated(design) for design in (short, long)]
            row(short.label, *(cell for each in found for cell in (each, f"{each.value - ours.value:.1f}")))


def equal_states() -> None:
    """The algebraic code of 256 states on two antennas, to set beside that on four."""
    short = with_code(rival("algebraic-2x1"), feedforward=("23", "35"), info_bits=252)
    table("Design", "Eb/N0, 130 symbols", "Eb/N0, 4096 bits")
    row("Algebraic QPSK, 256 states, 2×1", simulated(short), simulated(with_code(short, info_bits=4096)))


def turbo_baselines() -> dict[str, tuple[evo.Design, str]]:
    """Each with the gain over it that is claimed for the 8-state 2×2 code."""
    weaker = with_code(rival("turbo-stcm-2x2"), states=4)
    return {
        "Turbo-STCM, 4 states, 2×2": (weaker, "2.8"),
        "TSC trellis, 8 states, 2×2": (rival("trellis-tsc-2x2"), "4.7"),
        "Turbo-STCM, 4 states, 2×1": (weaker.replace(rx_antennas=1), "10"),
        "Turbo TCM 8-PSK, 8 states, 1×1": (rival("turbo-tcm-1x1"), "20"),
    }


def turbo() -> None:
    best, baselines = rival("turbo-stcm-2x2"), turbo_baselines()
    table("Design", "Eb/N0 for BER 1e-4", "Limit for any code", "Claimed gain", "Measured gain")
    ours = ber_threshold(best, 1e-4)
    row(best.label, ours, f"{least_ebn0_db(2, 2, 2, 1e-4):.1f}", "", "")
    for name, (design, claim) in baselines.items():
        theirs = ber_threshold(design, 1e-4)
        limit = least_ebn0_db(design.rx_antennas, design.tx_antennas, design.rate, 1e-4)
        row(name, theirs, f"{limit:.1f}", claim, theirs - ours)


def turbo_blocks() -> None:
    """The paper says quasi-static. Eight blocks were chosen because they come near its gains."""
    eight = {"blocks": 8}
    best = rival("turbo-stcm-2x2")
    ours = ber_threshold(best.replace(channel=eight), 1e-4, QUICK_FRAMES)
    table("8 fading blocks", "Eb/N0 for BER 1e-4", "Claimed gain", "Measured gain")
    row(best.label, ours, "", "")
    for name, (design, claim) in turbo_baselines().items():
        theirs = ber_threshold(design.replace(channel=eight), 1e-4, QUICK_FRAMES)
        row(name, theirs, claim, theirs - ours)


def turbo_iterations() -> None:
    table("Gain at BER 1e-3", "From 1 iteration to 2", "From 2 to 4", "From 4 to 8")
    for name, blocks in (("Quasi-static", 1), ("8 fading blocks", 8)):
        design = rival("turbo-stcm-2x2").replace(channel={"blocks": blocks})
        found = [ber_threshold(design.replace(iterations=count), 1e-3, QUICK_FRAMES // 2) for count in (1, 2, 4, 8)]
        row(name, *(fewer - more for fewer, more in pairwise(found)))


def turbo_causes() -> None:
    """Would a better decoder give the claimed gains, and on which channels does the code fail?"""
    best, trellis = rival("turbo-stcm-2x2"), rival("trellis-tsc-2x2")
    variants = {
        "8 states, MAP": best.replace(decoder="map"),
        "8 states, MAP, 16 iterations": best.replace(decoder="map", iterations=16),
    }
    table("2×2 variant", "Eb/N0 for BER 1e-4, dB")
    for name, design in variants.items():
        row(name, ber_threshold(design, 1e-4))
    table("Fixed gains, 2×1, 40 dB", "Turbo-STCM BER", "TSC trellis BER")
    for gains in ([1, 0], [0, 1], [1, 1], [1, -1], [1, "1j"]):
        fixed = [each.replace(rx_antennas=1, channel={"fading": "fixed", "gains": gains}) for each in (best, trellis)]
        bers = [evo.simulate(each, 40, max_frames=1024, progress=False).ber[0] for each in fixed]
        row(gains, *(f"{ber:.2g}" for ber in bers))


if __name__ == "__main__":
    main(__doc__, tsc, fig6, equal_states, turbo, turbo_blocks, turbo_iterations, turbo_causes)
