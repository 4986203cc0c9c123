"""The kernel against `reference.py`, feature by feature; and that against `paper.py`."""

from dataclasses import replace

import numpy as np
import pytest
from designs import short

import evo
from evo._design import scheme_of
from evo._evolution import paper
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import Ensemble
from evo._laws.law import complex_normal

TAPS = {"taps": [4, 2, 1], "subcarriers": 6}
SUPERPOSED = {"scheme": "idm-superposition", "tx_antennas": 2}
USERS = {"tx_antennas": 1, "users": 2}
FEATURES = {
    "the paper's link": {},
    "rule (9), in parallel": {"feedback": "decoder", "schedule": "parallel", "tx_antennas": 2},
    "two receive antennas": {"rx_antennas": 2},
    "bpsk": {"modulation": "bpsk"},
    "many antennas": {"tx_antennas": 20},
    "spreading": USERS | {"spreading": 3},
    "sections": SUPERPOSED | {"rx_antennas": 2},
    "sections that are outputs": SUPERPOSED | {"rx_antennas": 2, "powers": [1], "code": {"family": "convolutional"}},
    "a codeword that repeats in part": {"tx_antennas": 2, "code": [{"info_bits": 512}, {"family": "convolutional"}]},
    "multipath": {"tx_antennas": 2, "channel": TAPS},
    "qam": {"tx_antennas": 1, "modulation": ["qpsk", "16qam"], "powers": [1, 8], "channel": TAPS},
    "pilots": {"tx_antennas": 2, "pilots": 2},
    "pilots in multipath": USERS | {"rx_antennas": 2, "pilots": 3, "channel": TAPS},
    "pilots, qam and a line of sight": {"tx_antennas": 1, "powers": [1], "pilots": 3, "modulation": "16qam"}
    | {"channel": TAPS | {"fading": "rician", "k_factor": 3}},
    "pilots and bpsk": {"tx_antennas": 2, "pilots": 2, "modulation": "bpsk"},
    "harq": USERS | {"rounds": 3},
    "repeated symbols": {"tx_antennas": 1, "powers": [1], "rounds": 2, "interleave": False, "modulation": "16qam"}
    | {"channel": TAPS},
    "uncoded": {"tx_antennas": 2, "powers": [1], "code": {"family": "uncoded", "info_bits": 16}, "channel": TAPS},
    "redundancy versions": {"tx_antennas": 1, "powers": [1], "redundancy_versions": [0, 2]}
    | {"code": {"family": "nr-ldpc", "info_bits": 100, "length": 150}},
    "downlink": USERS | {"direction": "downlink", "powers": [1, 5], "path_gains_db": [0, -7], "pilots": 4},
    "turns": USERS | {"access": "orthogonal"},
    "hard cancellation": USERS | {"rx_antennas": 2, "receiver": "hard-sic"},
    "linear": USERS | {"rx_antennas": 2, "receiver": "linear"},
}
CASES = 96


@pytest.mark.parametrize("model", ["finite", "mean"])
@pytest.mark.parametrize("name", FEATURES)
def test_the_kernel_is_the_reference(name, model):
    system = scheme_of(short(iterations=8, **FEATURES[name])).system
    compiled = Ensemble.sampled(system, Decoders.of(system, name=model), 128)
    rng = np.random.default_rng(0)
    rho_db = rng.uniform(-6, 20, CASES) + 10 * np.log10(system.scale(0) * np.prod(system.law.antennas))
    cases = rng.integers(128, size=CASES), rho_db, rng.uniform(0, 0.2, CASES)
    found, expected = compiled.evolve(*cases), replace(compiled, is_compiled=False).evolve(*cases)

    assert 0.1 < (expected.error > 0.5).mean() < 0.9
    # On a cliff the recursion magnifies rounding. Far below any threshold, the two solve for the LLRs' scale unalike.
    off_db = abs(10 * np.log10(found.state.gamma.clip(0.05) / expected.state.gamma.clip(0.05)))
    assert np.median(off_db) < 1e-3
    assert np.quantile(off_db, 0.9) < 0.02
    for field in ("variance", "progress", "error", "factor"):
        assert np.quantile(abs(getattr(found.state, field) - getattr(expected.state, field)), 0.9) < 0.005, field
    assert (abs(found.error - expected.error) > 0.5).mean() < 0.01


def test_evolve_can_run_on_the_reference(monkeypatch):
    design = short(powers=[1, 2, 3.5])
    compiled = evo.evolve(design, 9)
    monkeypatch.setattr("evo._evolution.evolution.staged", None)
    assert evo.evolve(design, 9, compiled=False).to_numpy() == pytest.approx(compiled.to_numpy(), abs=1e-3)


@pytest.fixture
def curves():
    table = evo.TransferTable.of(short().code)
    return (lambda gamma: table.f(10 * np.log10(gamma))), (lambda gamma: table.g(10 * np.log10(gamma)))


def test_without_corrections_the_reference_is_the_paper(curves):
    p, rng = np.array([0.6, 0.28, 0.12]), np.random.default_rng(1)
    design = short(tx_antennas=2, powers=p, iterations=6, feedback="decoder", schedule="parallel")
    for snr_db in (2, 7, 15):
        a, noise = complex_normal(rng, 2), 2 / 10 ** (snr_db / 10)
        last = evo.evolve(design, snr_db=snr_db, gains=a, model="mean", compiled=False).tail(3)
        gamma = paper.final_snr(
            lambda v, a=a, noise=noise: paper.snr(a, p, v, noise), curves[0], 3, last.iteration.max()
        )
        assert last.gamma_db.to_numpy() == pytest.approx(10 * np.log10(gamma), abs=0.02)


def test_equal_gains_are_the_worst():
    rng = np.random.default_rng(2)
    a, p, v = complex_normal(rng, 200, 4), rng.random(3), rng.random((200, 3))
    gain = (abs(a) ** 2).sum(axis=1, keepdims=True)
    worst = paper.worst_snr(gain, 4, p, v, 0.1)
    assert (paper.snr(a, p, v, 0.1) >= worst).all()
    assert paper.snr(np.sqrt(gain / 4) * a / abs(a), p, v, 0.1) == pytest.approx(worst)


def test_the_papers_average_is_the_mean_models(curves):
    p, draws = np.array([0.7, 0.3]), complex_normal(np.random.default_rng(3), 4000, 2)
    design = short(tx_antennas=2, powers=p, iterations=10, feedback="decoder", schedule="parallel")
    curve = evo.assess(design, snr_db=7, model="mean", paper_bound=True)
    fer = paper.fer_in_fading(draws, p, 2 / 10**0.7, *curves, 10).mean()
    assert fer == pytest.approx(curve.fer[0], abs=3 * np.sqrt(fer * (1 - fer) / len(draws)))
    assert curve.fer[0] < curve.fer_paper_bound[0]
