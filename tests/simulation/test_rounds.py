"""Throughput and HARQ's columns, on a link whose outcome is a known function of the gain."""

import numpy as np
import pytest
from designs import FIVE_SEVEN, short

import evo
from evo._design import scheme_of
from evo._link.link import IdmLink
from evo._simulation import guide, steering

# (rounds, layers): the ρ that each layer needs by the end of each round.
NEEDED = np.array([[4.0, 9.0], [2.0, 5.0], [1.0, 0.5]])
DESIGN = short(tx_antennas=1, code=[{"info_bits": 512}, FIVE_SEVEN])
BITS = np.array([512, 600])
FRAMES = 8000


@pytest.mark.parametrize("method", ["plain", "stratified", "guided"])
@pytest.mark.parametrize("rounds", [1, 3])
def test_each_column_has_its_closed_form(method, rounds, monkeypatch):
    def lost(gains):
        return abs(gains.reshape(-1, 1, 1)) ** 2 < NEEDED[:rounds]

    scheme = scheme_of(DESIGN)
    monkeypatch.setattr(type(scheme), "round_count", rounds)
    monkeypatch.setattr(
        IdmLink, "bit_errors", lambda _, gains, rng: 7 * (lost(gains) if rounds > 1 else lost(gains)[:, 0])
    )
    monkeypatch.setattr(guide, "guide_of", lambda *_: lambda gains, _: lost(gains)[:, -1])
    row = evo.simulate(DESIGN, 8.125, max_frames=FRAMES, method=method, workers=1).iloc[0]
    steering.survey_of.cache_clear()

    rates = -np.expm1(-NEEDED[:rounds] / scheme.rho_per_gain(8.125))
    mean_rounds = 1 + rates[:-1].max(axis=1).sum()
    error = 4 * 0.5 / np.sqrt(FRAMES / 2)  # Four deviations of a share, from the half of the frames that are plain.
    assert row.throughput == pytest.approx(scheme.rate * (1 - rates[-1] @ BITS / BITS.sum()) / mean_rounds, abs=error)
    assert abs(row.ber - 7 * rates[-1].sum() / BITS.sum()) < row.ber_high - row.ber_low
    if rounds == 1:
        assert not {"fer_round1", "mean_rounds"} & set(row.index)
    else:
        assert [row.fer_round1, row.fer_round2, row.fer_round3] == pytest.approx(rates.mean(axis=1), abs=error)
        assert row.fer_round3 == pytest.approx(row.fer)
        assert row.mean_rounds == pytest.approx(mean_rounds, abs=2 * error)


def test_throughput_weights_each_layer_by_its_bits():
    design = DESIGN.replace(users=2, path_gains_db=[0, -60], channel="awgn")
    assert evo.simulate(design, 10, max_frames=16).throughput[0] == pytest.approx(design.rate * 512 / 1112)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plain", "stratified", "guided"])
def test_the_real_link_agrees_with_an_independent_prototype(method):
    design = short(tx_antennas=2, powers=[0.1737, 0.2983, 0.528], rounds=3)
    row = evo.simulate(design, 5 - 10 * np.log10(design.rate), max_frames=4096, method=method).iloc[0]
    assert abs(row.fer - 0.0172) < np.hypot(row.fer_high - row.fer_low, 2 * 0.0017)
    assert [row.fer_round1, row.fer_round2, row.throughput] == pytest.approx([0.693, 0.135, 0.971], abs=0.035)
