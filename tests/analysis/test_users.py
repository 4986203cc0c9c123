"""The evolution for several users against a plain numpy recursion, and special cases against each other."""

import numpy as np
import pytest
from designs import FIVE_SEVEN, short

import evo
from evo._laws.law import complex_normal
from evo.channels import Measured

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def plain_evolution(design, gains, ebn0_db, iterations):
    """γ in dB, by iteration and layer. Each copy hears the others, and an MMSE filter meets the rest."""
    table, tx = evo.TransferTable.of(design.code), design.tx_antennas
    user = np.repeat(range(len(design.users)), design.users)
    power = np.array(design.powers)  # The gains include the path gains.
    power *= design.rate * 10 ** (ebn0_db / 10) / tx / power.sum()
    columns = np.sqrt(power)[:, None, None] * gains.T.reshape(-1, tx, len(gains))[user]
    variance, path = np.ones((design.layers, tx)), np.zeros((iterations, design.layers))
    for gamma in path:
        seen = variance.copy() if design.schedule == "parallel" else variance
        for k in np.argsort(-(abs(columns) ** 2).sum(axis=(1, 2))):
            everything = np.eye(len(gains)) + np.einsum("kn,kni,knj->ij", seen, columns, columns.conj())
            others = (everything - v * np.outer(h, h.conj()) for v, h in zip(seen[k], columns[k], strict=True))
            snrs = np.array([h.conj() @ np.linalg.solve(r, h) for r, h in zip(others, columns[k], strict=True)]).real
            gamma[k] = design.spreading * snrs.sum()
            variance[k] = [table.f(10 * np.log10(gamma[k]), 1 - snr / gamma[k]) for snr in snrs]
    return 10 * np.log10(path)


@pytest.mark.parametrize("changes", [{}, {"rx_antennas": 2}, {"spreading": 3}, {"schedule": "parallel"}], ids=str)
def test_the_mean_model_is_the_plain_recursion(changes):
    design = short(users=[1, 2, 1], tx_antennas=2, powers=[3, 1, 5, 9], path_gains_db=[0, -2, -8], iterations=5)
    design, rng = design.replace(**changes), np.random.default_rng(0)
    for ebn0_db in (-3, 2, 7):
        gains = complex_normal(rng, design.rx_antennas, 6)
        path = evo.evolve(design, ebn0_db, gains=gains, model="mean")
        expected = plain_evolution(design, gains, ebn0_db, path.iteration.max())
        assert path.gamma_db.to_numpy() == pytest.approx(expected.ravel(), abs=0.03)


def needed_db(design, target=0.02):
    summary = evo.assess(design, 0, target=target).attrs["summary"]
    return np.array([summary["fer_ebn0_db"], summary["outage_ebn0_db"]]) + 10 * np.log10(design.rate)


def test_one_tap_is_flat_fading():
    design = short(tx_antennas=2)
    assert needed_db(design.replace(channel={"taps": [1], "subcarriers": 16})) == pytest.approx(
        needed_db(design), abs=0.03
    )


def test_many_pilots_approach_the_known_channel():
    design = short(tx_antennas=2)
    losses = [(needed_db(design.replace(pilots=count)) - needed_db(design))[0] for count in (2, 16, 1000)]
    assert losses[0] > 1 > losses[1] > 0.1
    assert abs(losses[2]) < 0.05


def test_a_stack_of_rayleigh_draws_predicts_as_rayleigh_does():
    """2000 of the draws lie past the target. At a diversity of 2, four deviations of that are 0.25 dB."""
    design, gains = short(tx_antennas=2), 7 * complex_normal(np.random.default_rng(0), 20_000, 1, 2)
    measured = design.replace(channel=Measured(gains=gains))
    assert needed_db(measured, 0.1) == pytest.approx(needed_db(design, 0.1), abs=0.25)


def test_measured_gains_say_how_they_were_scaled_and_if_they_are_too_few():
    channel = Measured(gains=0.1 * np.exp(1j * np.arange(200)).reshape(100, 1, 2))
    scaled, raw = (
        evo.assess(short(tx_antennas=2, channel=channel.replace(normalize=each)), 0).attrs["summary"]
        for each in (True, False)
    )
    assert (scaled["channel_normalized"], raw["channel_normalized"]) == (True, False)
    assert raw["fer_ebn0_db"] - scaled["fer_ebn0_db"] == pytest.approx(-raw["channel_mean_gain_db"], abs=0.05)
    assert any("only 100 draws" in warning for warning in raw["warnings"])


def test_each_layer_meets_its_target_with_transmit_powers():
    design = short(users=2, tx_antennas=1, path_gains_db=[0, -10], code=[{"info_bits": 512}, FIVE_SEVEN])
    best = evo.optimize(design, [0.01, 0.1], progress=False)
    assert evo.assess(best.design, best.ebn0_db).filter(like="fer_user").iloc[0].tolist() == pytest.approx(
        [0.01, 0.1], rel=0.05
    )
    received = np.array(best.design.powers) @ [1, 0.1] / sum(best.design.powers)
    assert best.transmit_ebn0_db == pytest.approx(best.ebn0_db - 10 * np.log10(received))


def test_predict_resolves_small_rates_of_many_layers():
    design = evo.Design(users=12, spreading=12, code={"info_bits": 512}, channel="awgn")
    curve = evo.assess(design, 0, target=2e-3, model="finite")
    noise_variance = 10 ** (-curve.attrs["summary"]["fer_snr_db"] / 10)
    assert evo.predict(design, np.ones((1, 1, 12)), noise_variance).mean() == pytest.approx(2e-3, rel=0.4)
