"""Guided simulation: what it saves, how often its intervals are right, and how it does where the prediction is wrong.

See docs/performance.md and docs/accuracy.md. Seconds are of CPU time, on one worker.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from common import SEED, main, predicted, row, table
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import log_ndtr
from scipy.stats import gamma

import evo
from evo._simulation import guide, steering

ALONE = {"workers": 1, "progress": False}
SEEDS = 200
TURBO = {"info_bits": 512}
TDL_A = {"profile": "tdl-a", "delay_spread": 300e-9, "subcarrier_spacing": 30e3, "subcarriers": 72}
NR_UPLINK = {
    "users": 6,
    "rx_antennas": 2,
    "spreading": 2,
    "iterations": 10,
    "pilots": 12,
    "code": {"family": "nr-ldpc", "info_bits": 176, "length": 864},
    "channel": TDL_A | {"profile": "tdl-c", "subcarrier_spacing": 15e3},
}
TWO_LAYERS = {"tx_antennas": 2, "powers": [0.36, 0.64], "code": TURBO}
LINKS = {
    "TDL-A 4×2": TWO_LAYERS | {"tx_antennas": 4, "rx_antennas": 2, "channel": TDL_A},
    "NR uplink with pilots": NR_UPLINK,
    "Four users on two antennas": {"users": 4, "rx_antennas": 2, "code": TURBO},
    "Rician 2×1, K=4": TWO_LAYERS | {"channel": {"fading": "rician", "k_factor": 4}},
    "Correlated 4×1, 0.7": TWO_LAYERS | {"tx_antennas": 4, "channel": {"fading": "correlated", "tx_correlation": 0.7}},
    "Four blocks, 2×1": TWO_LAYERS | {"channel": {"blocks": 4}},
}
TURNED = {"fading": "fixed", "gains": [1, "0.818+0.472j", "0.446+0.772j"]}
FOUR_PILOTS = {"tx_antennas": 1, "code": TURBO, "pilots": 4}
# Designs that the evolution has found hard, with their Eb/N0s.
HARD_CASES = {
    "Three unfaded users": ({"users": 3, "channel": "awgn"}, [30]),
    "Three users, 0.5 dB apart": ({"users": 3, "code": TURBO, "channel": TURNED}, [30]),
    "Three users, flat": ({"users": 3, "code": TURBO}, [15, 22]),
    "Three users, three taps": (
        {"users": 3, "code": TURBO, "channel": {"taps": [2, 1, 1], "subcarriers": 32}},
        [10, 13],
    ),
    "Two NR users": (
        {"users": 2, "code": {"family": "nr-ldpc", "info_bits": 1000, "length": 2000}, "channel": TDL_A},
        [10, 14],
    ),
    "Four pilots on TDL-A": (FOUR_PILOTS | {"channel": TDL_A | {"subcarriers": 120}}, [16, 25]),
    "Four pilots on four taps": (FOUR_PILOTS | {"channel": {"taps": [1, 1, 1, 1], "subcarriers": 64}}, [6, 9]),
    "One iteration": ({"tx_antennas": 1, "code": TURBO, "iterations": 1}, [10, 15]),
    "NR uplink": (NR_UPLINK, [4, 9]),
}
# Uncoded BPSK with maximum-ratio combining.
BITS, BLOCKS, ANTENNAS = 32, 4, 2
UNCODED = {"tx_antennas": 1, "rx_antennas": ANTENNAS, "modulation": "bpsk", "channel": {"blocks": BLOCKS}}


def cpu_timed(design, ebn0_db, **options):
    start = time.process_time()
    return evo.simulate(design, ebn0_db, **ALONE | {"seed": SEED} | options).iloc[0], time.process_time() - start


def links() -> None:
    """Plain Monte Carlo is timed on 2048 super-frames, and scaled to the number that gives ±15%."""
    table("Link", "Eb/N0", "SFER", "Interval", "Super-frames", "Unseen floor", "Seconds", "Plain seconds", "Gain")
    for name, settings in LINKS.items():
        design = evo.Design(**settings)
        for target in (1e-4, 1e-5):
            ebn0_db = round(predicted(design, target)["sfer_ebn0_db"], 1)
            cpu_timed(design, ebn0_db - 1, method="guided", max_frames=16)  # Loads the kernels.
            found, seconds = cpu_timed(design, ebn0_db, method="guided", precision=0.15, max_frames=10_000)
            plain = (
                cpu_timed(design, ebn0_db, method="plain", max_frames=2048)[1] / 2048 * (1.96 / 0.15) ** 2 / found.sfer
            )
            width = (found.sfer_high - found.sfer_low) / (2 * found.sfer)
            sample = f"±{width:.0%}", f"{found.super_frames:,}", f"{found.unseen_floor:.0e}"
            row(
                name,
                f"{ebn0_db:.1f}",
                f"{found.sfer:.1e}",
                *sample,
                f"{seconds:.1f}",
                f"{plain:,.0f}",
                f"{plain / seconds:,.0f}",
            )


def exact_fer(ebn0_db):
    density = gamma(ANTENNAS, scale=10 ** (ebn0_db / 10)).pdf

    def block_lost(rho):
        return -np.expm1(BITS // BLOCKS * log_ndtr(np.sqrt(2 * rho))) * density(rho)

    return -np.expm1(BLOCKS * np.log1p(-quad(block_lost, 0, 60, points=(1, 3, 6, 12), epsabs=0)[0]))


@contextmanager
def guide_shifted(shift_db) -> Iterator[None]:
    """The guide takes every channel to be this much stronger than it is."""
    honest = guide.guide_of

    def shifted(design, ebn0_db):
        return lambda gains, noise: honest(design, ebn0_db)(gains * 10 ** (shift_db / 20), noise)

    steering.survey_of.cache_clear()
    with patch.object(guide, "guide_of", shifted):
        yield
    steering.survey_of.cache_clear()


def coverage() -> None:
    table("Guide", "FER", f"Cover, {SEEDS} seeds", "Bias", "Median super-frames")
    idm = evo.Design(code={"family": "uncoded", "info_bits": BITS}, **UNCODED)
    rival = evo.Design(scheme="alamouti", symbols=BITS, **UNCODED)
    guides = [
        ("Evolution", idm, 0),
        ("2 dB too hopeful", idm, 2),
        ("2 dB too wary", idm, -2),
        ("Mutual information", rival, 0),
    ]
    for name, design, shift_db in guides:
        for rate in (1e-2, 1e-5):
            ebn0_db = brentq(lambda point, rate=rate: exact_fer(point) - rate, 0, 50)
            with guide_shifted(shift_db):
                runs = [
                    cpu_timed(design, ebn0_db, method="guided", precision=0.15, seed=seed)[0] for seed in range(SEEDS)
                ]
            errors, share = [r.fer / rate - 1 for r in runs], np.mean([r.fer_low <= rate <= r.fer_high for r in runs])
            bias = f"{np.mean(errors):+.2%} ± {1.96 * np.std(errors) / SEEDS**0.5:.2%}"
            row(name, f"{rate:g}", f"{share:.1%}", bias, f"{np.median([r.super_frames for r in runs]):,.0f}")


def hard_cases() -> None:
    table("Design", "Eb/N0", "Plain FER", "Guided FER", "Intervals overlap", "Plain super-frames", "Guided")
    for name, (settings, points) in HARD_CASES.items():
        for point in points:
            plain, guided = runs = [
                cpu_timed(evo.Design(**settings), point, method=method, precision=0.1)[0]
                for method in ("plain", "guided")
            ]
            rates = (f"{r.fer:.3g} ({r.fer_low:.3g} to {r.fer_high:.3g})" for r in runs)
            overlap = plain.fer_low <= guided.fer_high and guided.fer_low <= plain.fer_high
            row(name, point, *rates, "yes" if overlap else "no", *(f"{r.super_frames:,}" for r in runs))


if __name__ == "__main__":
    main(__doc__, links, coverage, hard_cases)
