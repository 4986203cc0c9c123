"""Default intervals hold the truth where a floor decides it, and BER's is as narrow as its bursts allow."""

import numpy as np
import pytest
from manual import run_command
from scipy.integrate import quad
from scipy.special import log_ndtr
from scipy.stats import gamma

import evo
from evo._simulation import guided, plain, stratified

QUIET = {"workers": 1, "progress": False}
BITS, FLOOR = 16, 1e-3


class WithAFloor:
    """A link that also loses frames at random, on any channel."""

    def __init__(self, link):
        self.link, self.batch_limit = link, link.batch_limit

    def bit_errors(self, gains, rng):
        return np.maximum(self.link.bit_errors(gains, rng), rng.random((len(gains), 1)) < FLOOR)


@pytest.fixture
def floor(monkeypatch):
    honest = guided.link_of
    for module in (guided, plain, stratified):
        monkeypatch.setattr(module, "link_of", lambda *given: WithAFloor(honest(*given)))


def uncoded(blocks):
    channel = {"blocks": blocks}
    return evo.Design(scheme="alamouti", tx_antennas=1, rx_antennas=2, modulation="bpsk", symbols=BITS, channel=channel)


def exact_fer(ebn0_db, blocks):
    density = gamma(2, scale=10 ** (ebn0_db / 10)).pdf
    lost = quad(lambda rho: -np.expm1(BITS / blocks * log_ndtr(np.sqrt(2 * rho))) * density(rho), 0, 60, epsabs=0)[0]
    return 1 - (1 - lost) ** blocks * (1 - FLOOR)


def assert_covered(rows, metric, truth):
    misses = sum(not row[f"{metric}_low"] <= truth <= row[f"{metric}_high"] for row in rows)
    assert misses <= 0.05 * len(rows) + 3 * np.sqrt(0.05 * 0.95 * len(rows))


@pytest.mark.parametrize(("blocks", "method"), [(1, "stratified"), (2, "guided")])
def test_the_default_interval_covers_a_floor(blocks, method, floor):
    rules = {"precision": 0.1, "max_frames": 2048}
    rows = [evo.simulate(uncoded(blocks), 30, seed=seed, **rules, **QUIET).iloc[0] for seed in range(30)]
    assert {(row.method, row.stop) for row in rows} == {(method, "frames")}
    assert_covered(rows, "fer", exact_fer(30, blocks))


def test_a_point_is_precise_only_if_its_whole_interval_is():
    whole, narrow = (evo.simulate(uncoded(2), 12, method=method, **QUIET).iloc[0] for method in ("auto", "guided"))
    assert (whole.method, whole.stop, narrow.stop) == ("guided", "precision", "precision")
    assert whole.unseen_floor < whole.fer_high - whole.fer < 0.2 * whole.fer
    assert narrow.super_frames < whole.super_frames


def test_a_short_codes_floor_is_inside_a_range_that_prints_and_plots_as_one(manual_folder):
    """400,000 plain frames give 2.3e-4."""
    design = evo.Design(tx_antennas=2, powers=[1, 1.5], code={"info_bits": 104})
    curve = evo.simulate(design, 35, precision=0.1, max_frames=4096, resume="counts", **QUIET)
    assert curve.fer_low[0] < 2.3e-4 < curve.fer_high[0]
    assert curve.stop[0] == "frames"
    flags = "--tx 2 --powers 1,1.5 --info-bits 104 --ebn0 35 --precision 0.1 --max-frames 4096 --resume counts"
    assert f"{curve.fer_low[0]:.1e}..{curve.fer_high[0]:.1e}" in run_command(f"evo simulate {flags}")
    ax = evo.plot(curve, metric="fer", outage=False)
    assert sorted(y for line in ax.lines for y in line.get_ydata()) == [curve.fer_low[0], curve.fer_high[0]]


def test_a_threshold_that_a_floor_may_hide_is_given_as_a_lower_limit():
    design = evo.Design(tx_antennas=2, code={"info_bits": 512})
    found = evo.validate(design, target=1e-5, max_frames=1024, **QUIET)
    assert not np.isfinite(found.gap_high_db)
    assert "too few to rule out a floor" in str(found)


def test_bers_interval_follows_its_bursts():
    code = {"family": "convolutional", "feedforward": [23, 35], "info_bits": 256}
    design = evo.Design(users=8, modulation="bpsk", spreading=8, code=code, channel="awgn")
    row = evo.simulate(design, 4.2, max_errors=200, progress=False).iloc[0]
    assert row.ber_low < row.ber < row.ber_high < 1.3 * row.ber
    assert row.unseen_ber == pytest.approx(1.5 / row.super_frames)


@pytest.mark.parametrize("method", ["plain", "auto"])
@pytest.mark.parametrize("frames", [256, 4096])
def test_bers_interval_covers_a_closed_form_where_bursts_vary(frames, method):
    """One antenna in Rayleigh fading: most bursts are a bit or two, and a few are half the frame."""
    design, snr = evo.Design(scheme="alamouti", tx_antennas=1, modulation="bpsk", symbols=64), 10**2
    rows = [evo.simulate(design, 20, max_frames=frames, method=method, seed=s, **QUIET).iloc[0] for s in range(40)]
    assert_covered(rows, "ber", (1 - np.sqrt(snr / (1 + snr))) / 2)
