"""The compiled evolution against the paper's equations in plain numpy."""

import numpy as np
import pytest
from designs import example, short
from scipy.optimize import brentq

import evo
from evo import _llr as gaussian
from evo._closed_forms import entropy_of, snr_of_entropy, terms_of, variance_of
from evo._design import scheme_of
from evo._laws.law import complex_normal


def plain_evolution(design, gains, rho, iterations):
    """γ of each layer after each iteration, for powers that are listed strongest first."""
    table, powers = evo.TransferTable.of(design.code), np.array(design.powers) / sum(design.powers)
    gains = gains / np.linalg.norm(gains)
    variances, path = np.ones((len(powers), gains.shape[1])), []
    for _ in range(iterations):
        for k, power in enumerate(powers):
            terms = []
            for n, h in enumerate(gains.T):
                loads = powers @ variances - power * variances[k] * (np.arange(gains.shape[1]) == n)
                if design.modulation == "bpsk":
                    along = (h.conj() @ gains).real ** 2 / abs(h[0]) ** 2
                    terms.append(power * abs(h[0]) ** 2 / (loads @ along + 1 / (2 * rho)))
                else:  # With one receive antenna, this is a term of (17).
                    covariance = (gains * loads) @ gains.conj().T + np.eye(len(h)) / rho
                    terms.append(power * (h.conj() @ np.linalg.solve(covariance, h)).real)
            gamma, shares = sum(terms), 1 - np.array(terms) / sum(terms)
            if design.scheme == "idm-superposition":
                mean = gaussian.uncertainty(terms).mean()
                gamma = brentq(lambda snr, mean=mean: gaussian.uncertainty(snr) - mean, 0, 100)
            if design.scheme == "idm-superposition" or design.feedback == "decoder":
                shares = np.zeros(len(terms))
            variances[k] = [table.f(10 * np.log10(gamma), share) for share in shares]
            path.append(10 * np.log10(gamma))
    return np.array(path)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"feedback": "decoder"},
        {"rx_antennas": 2},
        {"modulation": "bpsk"},
        {"scheme": "idm-superposition", "split": "random"},
    ],
    ids=str,
)
def test_the_mean_model_is_the_papers_recursion(changes):
    design, rng = short(tx_antennas=3, powers=[4, 2, 1], iterations=5, **changes), np.random.default_rng(0)
    for rho_db in (-3, 3, 8):
        gains = complex_normal(rng, design.rx_antennas, 3)
        path = evo.evolve(design, rho_db=rho_db, gains=gains, model="mean")
        expected = plain_evolution(design, gains, 10 ** (rho_db / 10), path.iteration.max())
        assert path.gamma_db.to_numpy() == pytest.approx(expected, abs=0.02)


def test_a_lone_stream_sees_the_channels_own_snr():
    design = short(tx_antennas=1, powers=[1])
    for model in ("mean", "finite"):
        assert evo.evolve(design, 3.0, model=model).gamma_db.to_numpy() == pytest.approx(
            scheme_of(design).snr_db(3.0), abs=1e-4
        )


def test_a_stall_names_its_layer_in_the_users_order():
    design = example("4x1-r4").replace(feedback="decoder")
    for powers, strongest in ((design.powers, 6), (design.powers[::-1], 1)):
        summary = evo.evolve(design.replace(powers=powers), rho_db=60).attrs["summary"]
        assert (summary["stalled_layer"], summary["bottleneck_layer"]) == (strongest, strongest)
        assert summary["tunnel_margin_db"] < 0
    assert evo.evolve(example("4x1-r4"), rho_db=17).attrs["summary"]["stalled_layer"] is None


def test_zero_gains_give_no_nan():
    for gains in ([0, 0, 0, 0], [0, 1, 0, 0]):
        path = evo.evolve(short(), 300, gains=gains)
        assert np.isfinite(path.to_numpy()).all()
        assert (path.fer.iloc[-1] > 0.5) == (not any(gains))


def test_the_closed_forms_are_the_integrals():
    snr = np.geomspace(1e-3, 40, 128)
    entropy = entropy_of(terms_of(snr))
    assert variance_of(snr) == pytest.approx(gaussian.variance(snr), abs=3e-4)
    assert variance_of(snr) == pytest.approx(gaussian.variance(snr), rel=0.01)
    assert entropy == pytest.approx(gaussian.uncertainty(snr), abs=6e-4)
    assert snr_of_entropy(entropy) == pytest.approx(snr, rel=2e-3)
