"""EXIT charts against closed forms and against `evolve`, and both verbs with every kind of link."""

import numpy as np
import pytest
from designs import short

import evo
from evo._laws.law import complex_normal

IDMA = short(users=16, tx_antennas=1, powers=[1] * 16, spreading=8, channel="awgn")
NR = {"family": "nr-ldpc", "info_bits": 1000}
TWO_USERS = short(users=2, tx_antennas=1)


def curves(chart, layer=None):
    rows = chart if layer is None else chart[chart.layer == layer]
    return [rows[rows.curve == name] for name in ("estimator", "decoder", "trajectory")]


@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.parametrize("snr_db", [0, 12])
def test_idma_has_its_closed_form(snr_db, schedule):
    """γ = S/((K − 1)·v + N), where N is the noise over one user's power."""
    chart = evo.exit_chart(IDMA.replace(schedule=schedule), snr_db=snr_db, model="mean")
    estimator, decoder, trajectory = curves(chart)
    for points in (estimator, trajectory[::2]):
        expected = 8 / (15 * points.variance + 16 / 10 ** (snr_db / 10))
        assert points.gamma_db.to_numpy() == pytest.approx(10 * np.log10(expected).to_numpy(), abs=0.002)
    assert (estimator.variance.max(), estimator.variance.min(), set(chart.layers)) == (1, 0, {16})
    assert estimator.variance.diff().abs().max() < 0.05

    table = evo.TransferTable.of(IDMA.code)
    for points in (decoder, trajectory[1::2]):
        assert points.variance.to_numpy() == pytest.approx(table.f(points.gamma_db, 7 / 8), abs=0.003)
    assert list(decoder.is_extrapolated) == list(decoder.gamma_db > table.measured_to_db)
    assert chart.attrs["summary"]["stalled_layer"] == (1 if snr_db == 0 else None)


def test_information_is_that_of_a_gaussian_llr():
    """BPSK carries half a bit at an Eb/N0 of 0.187 dB, which is then its γ."""
    _, decoder, _ = curves(evo.exit_chart(IDMA, 5))
    assert np.interp(0.5, decoder.estimator_information, decoder.gamma_db) == pytest.approx(0.187, abs=0.02)
    assert decoder.decoder_information.iloc[[0, -1]].to_numpy() == pytest.approx([0, 1], abs=1e-3)


LINKS = {
    "layers": short(powers=[0.1737, 0.2983, 0.528]),
    "rule (9)": short(feedback="decoder", schedule="parallel"),
    "superposition": short(scheme="idm-superposition", tx_antennas=2),
    "qam": TWO_USERS.replace(modulation=["16qam", "qpsk"], powers=[1, 6]),
    "linear": TWO_USERS.replace(receiver="linear", rx_antennas=2),
    "hard-sic": TWO_USERS.replace(receiver="hard-sic"),
    "orthogonal": TWO_USERS.replace(access="orthogonal"),
    "downlink": TWO_USERS.replace(direction="downlink", path_gains_db=[0, -6], powers=[1, 4]),
    "in order": short(tx_antennas=1, powers=[1], interleave=False),
    "harq": TWO_USERS.replace(rounds=2),
    "versions": TWO_USERS.replace(code=NR, redundancy_versions=[0, 2]),
    "pilots": TWO_USERS.replace(pilots=8, pilot_boost_db=3, channel={"taps": [1, 1], "subcarriers": 8}),
}


@pytest.mark.parametrize("snr_db", [-1, 12])
@pytest.mark.parametrize("name", LINKS)
def test_the_trajectory_is_that_of_evolve_and_keeps_between_the_curves(name, snr_db):
    chart, path = (verb(LINKS[name], snr_db=snr_db) for verb in (evo.exit_chart, evo.evolve))
    assert chart.attrs["summary"] == path.attrs["summary"]
    assert chart.drop_duplicates("layer").layers.sum() == LINKS[name].layers
    for layer in chart.layer.unique():
        estimator, decoder, trajectory = curves(chart, layer)
        before, after = (trajectory[half::2][["variance", "gamma_db"]].to_numpy() for half in (0, 1))
        assert after == pytest.approx(path[path.layer == layer][["variance", "gamma_db"]][: len(after)], abs=1e-4)
        misses = abs(before[:, None] - estimator[["variance", "gamma_db"]].to_numpy()) / [0.02, 0.1]
        assert misses.max(axis=2).min(axis=1).max() < 1
        assert (after[:, 0] > np.interp(after[:, 1] + 0.05, decoder.gamma_db, decoder.variance) - 0.01).all()


def test_a_level_is_shown_by_a_layer_that_stalls():
    design = short(users=3, tx_antennas=1, powers=[1, 1, 1], spreading=4)
    assert set(evo.exit_chart(design, 6, gains=[1, 1j, -1]).layers) == {3}
    assert list(evo.exit_chart(design, 6, gains=[1, 0.1, 2]).layer.unique()) == [3, 1, 2]
    for users in (3, 6):
        chart = evo.exit_chart(design.replace(users=users, channel={"taps": [1], "subcarriers": 2}), 0)
        assert {chart.attrs["summary"]["stalled_layer"]} == set(chart.layer) != {None}


@pytest.mark.parametrize("verb", [evo.evolve, evo.exit_chart])
def test_gains_for_each_resource(verb):
    design = TWO_USERS.replace(channel={"taps": [1, 1], "subcarriers": 4})
    flat = complex_normal(np.random.default_rng(0), 1, 2)
    same = verb(design, 5, gains=np.tile(flat, (4, 1, 1))).gamma_db
    assert same.to_numpy() == pytest.approx(verb(design, 5, gains=flat).gamma_db.to_numpy(), abs=1e-3)
    with pytest.raises(evo.InputError, match=r"^gains: .*\(4, 1, 2\) for its resources, not \(9, 1, 2\).*predict$"):
        verb(design, 5, gains=np.ones((9, 1, 2)))
    with pytest.raises(evo.InputError, match=r"^interleave: "):
        verb(short(interleave=False), 5)


def test_rounds_with_given_gains_add_their_snrs():
    design = short(tx_antennas=1, powers=[1], rounds=2)
    path = evo.evolve(design, snr_db=-3, gains=[[[1]], [[2j]]], model="mean")
    assert path.gamma_db[0] == pytest.approx(-3 + 10 * np.log10(5), abs=0.01)


def test_the_snr_stands_beside_rho():
    design = short(users=32, tx_antennas=1, powers=[1] * 32, spreading=32)
    for asked in ({"snr_db": 14.5}, {"rho_db": 14.5 + 10 * np.log10(32)}):
        summary = evo.evolve(design, **asked).attrs["summary"]
        assert (summary["snr_db"], summary["rho_db"]) == pytest.approx((14.5, 29.55), abs=0.01)
        assert summary["ebn0_db"] == pytest.approx(14.5 - 10 * np.log10(design.rate))
