"""The slot's fading, estimator and error rates, against plain NumPy written from TS 38.211 and TS 38.101-4."""

import numpy as np
import pytest
from scipy.special import j0
from statistics_checks import SIGMAS, assert_same_rate

import evo
from evo import nr
from evo._design import scheme_of
from evo._simulation.tally import Tally, rows_of

SPACING = 15e3
SYMBOL_SECONDS = 1e-3 / 14
# TDLC300, from TS 38.101-4, annex B.2.1.
DELAYS = 1e-9 * np.array([0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595])
POWERS = 10 ** (np.array([-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16]) / 10)
POWERS /= POWERS.sum()
# TS 38.211, table 6.4.1.1.3-1: each port's Δ, and its covers in frequency and in time.
PORTS = [
    (0, (1, 1), (1, 1)),
    (0, (1, -1), (1, 1)),
    (1, (1, 1), (1, 1)),
    (1, (1, -1), (1, 1)),
    (0, (1, 1), (1, -1)),
    (0, (1, -1), (1, -1)),
    (1, (1, 1), (1, -1)),
    (1, (1, -1), (1, -1)),
]
QUIET = {"workers": 1, "progress": False}


def link(**keys):
    return nr.link(**{"mcs": 9, "prbs": 1, "rx_antennas": 2, "profile": "tdlc300", "doppler_hz": 400} | keys)


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def assert_mean(samples, expected):
    """Samples are independent along the first axis."""
    deviation = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - expected) <= SIGMAS * deviation).all()


def across_the_band(apart, window=None):
    """E[h(k + apart)·h(k)*]."""
    if window:
        return np.sinc(apart * SPACING * window) * np.exp(-1j * np.pi * apart * SPACING * window)
    return np.exp(-2j * np.pi * SPACING * np.multiply.outer(apart, DELAYS)) @ POWERS


class PlainSlot:
    """One round of a design on TDLC300, at unit noise. Gains have unit variance, and are `(frames, REs, rx, ports)`."""

    def __init__(self, design, snr_db):
        slot, layers, width = design.slot, design.code.mimo_layers, 12 * design.code.prbs
        self.design = design
        self.power = 10 ** (snr_db / 10) * np.repeat(design.powers, layers) / sum(design.powers) / layers
        symbol = np.repeat(np.arange(slot.first_symbol, 14), width)
        k = np.tile(np.arange(width), 14 - slot.first_symbol)
        self.is_pilot = np.isin(symbol, slot.dmrs_symbols) & (k % 2 < slot.cdm_groups)

        ports = [port for port in PORTS if port[0] < slot.cdm_groups][: len(self.power)]
        is_second = np.isin(symbol - 1, slot.dmrs_symbols).astype(int)
        covers = [(k % 2 == delta) * np.take(w_f, k // 2 % 2) * np.take(w_t, is_second) for delta, w_f, w_t in ports]
        self.pilots = np.array(covers).T[self.is_pilot] * np.sqrt(slot.cdm_groups * self.power)

        in_time = j0(2 * np.pi * design.channel.doppler_hz * SYMBOL_SECONDS * np.subtract.outer(symbol, symbol))
        in_band = across_the_band(np.subtract.outer(np.arange(width), np.arange(width)), slot.delay_window)
        self.covariance = in_time * in_band[np.ix_(k, k)]
        if slot.precoder:
            bundle = k // (12 * (slot.bundle_prbs or 2))
            self.covariance *= np.equal.outer(bundle, bundle)

        with_pilots = self.covariance[:, self.is_pilot]
        of_pilots = with_pilots[self.is_pilot] * (self.pilots @ self.pilots.T) + np.eye(len(self.pilots))
        cross = with_pilots * self.pilots.T[:, None]
        self.filters = cross @ np.linalg.inv(of_pilots)
        self.errors = 1 - (self.filters * cross.conj()).sum(axis=2).real.T
        self.believed_noise = 1 + self.errors @ self.power

    def estimate(self, gains, rng=None):
        y = np.einsum("bpra,pa->bpr", gains[:, self.is_pilot], self.pilots)
        y += normal(rng, *y.shape) if rng else 0
        return np.einsum("aep,bpr->bera", self.filters, y, optimize=True)

    def lost(self, frames, rng):
        """For each user, with QPSK and a linear MMSE equaliser. Only the code is evo's."""
        code, rx, users = self.design.code, self.design.rx_antennas, self.design.users
        values, vectors = np.linalg.eigh(self.covariance)
        root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-9]
        gains = np.einsum("em,bmra->bera", root, normal(rng, frames, root.shape[1], rx, len(self.power)), optimize=True)

        data = rng.integers(2, size=(frames * users, code.info_bits))
        signs = 1.0 - 2.0 * code.encode(data).reshape(frames, users, -1, code.mimo_layers, 2)
        x = (signs @ [1, 1j] / np.sqrt(2)).swapaxes(1, 2).reshape(frames, -1, len(self.power), 1)
        is_data = ~self.is_pilot
        y = (gains[:, is_data] * np.sqrt(self.power)) @ x + normal(rng, frames, is_data.sum(), rx, 1)

        deviation = np.sqrt(self.believed_noise[is_data])[:, None, None]
        h = self.estimate(gains, rng)[:, is_data] * np.sqrt(self.power) / deviation
        matched = h.conj().swapaxes(2, 3)
        error = np.linalg.inv(matched @ h + np.eye(len(self.power)))
        soft = np.sqrt(8) * (error @ (matched @ (y / deviation)))[..., 0] / np.einsum("beaa->bea", error).real
        llr = np.stack([soft.real, soft.imag], axis=-1).reshape(frames, -1, users, 2 * code.mimo_layers)
        sweeps = self.design.iterations * code.sweeps
        decided = code.decode(llr.swapaxes(1, 2).reshape(frames * users, -1), sweeps)
        return (decided != data).any(axis=1).reshape(frames, users).sum(axis=0)


def scale_at(design, snr_db):
    return scheme_of(design).rho_per_gain(snr_db - 10 * np.log10(design.rate))


@pytest.mark.parametrize("in_a_slot", [True, False])
@pytest.mark.parametrize(
    ("channel", "steady", "scattered"),
    [
        ({"fading": "rayleigh"}, 0, 1),
        ({"fading": "rician", "k_factor": 3}, 0.75, 0.25),
        ({"fading": "correlated", "rx_correlation": 0.8}, 0, 1),
        ({"fading": "relay", "active_probability": 0.6}, 0, 0.6),
    ],
)
def test_gains_follow_jakes_across_a_frame_and_across_rounds(channel, steady, scattered, in_a_slot):
    channel = channel | {"doppler_hz": 800, "subcarrier_spacing": 30e3}
    keys = {"rx_antennas": 2, "rounds": 3, "round_slots": 2}
    if in_a_slot:
        design = nr.link(mcs=9, prbs=1, channel=channel, **keys)
    else:  # Its 66 symbols fill 11 OFDM symbols.
        channel |= {"taps": [1], "subcarriers": 6}
        design = evo.Design(tx_antennas=1, code={"info_bits": 40}, channel=channel, **keys)
    times, subcarriers = (14, 12) if in_a_slot else (11, 6)
    gains = scheme_of(design).law.draw(np.random.default_rng(1), 3000).reshape(3000, 3 * times, subcarriers, 2)[:, :, 0]

    seconds = np.add.outer(2 * 14 * np.arange(3), np.arange(times)).ravel() * SYMBOL_SECONDS / 2
    for start in (0, times + 5):
        jakes = scattered * j0(2 * np.pi * 800 * (seconds - seconds[start]))
        products = gains * gains[:, start, None, :1].conj()
        assert_mean(products[..., 0], steady + jakes)
        assert_mean(products[..., 1], steady + jakes * channel.get("rx_correlation", 0))


@pytest.mark.parametrize("doppler_hz", [None, 0, 100])
def test_correlation_is_that_in_time_times_that_across_the_band(doppler_hz):
    gains = scheme_of(link(prbs=3, rounds=2, rx_antennas=1, doppler_hz=doppler_hz)).law.draw(
        np.random.default_rng(2), 3000
    )
    gains = gains.reshape(3000, 2, -1, 36)[:, :, 0]
    between_rounds = 0 if doppler_hz is None else j0(2 * np.pi * doppler_hz * 4e-3)
    assert_mean(gains * gains[:, :1, :1].conj(), np.outer([1, between_rounds], across_the_band(np.arange(36))))


GRIDS = {
    "one layer": {"prbs": 2},
    "two layers": {"mimo_layers": 2},
    "four layers": {"mimo_layers": 4},
    "unequal users": {"users": 3, "powers": [0.1, 0.6, 0.3]},
    "users with layers": {"users": 2, "mimo_layers": 2, "powers": [1, 4]},
    "eight ports": {"users": 8, "powers": range(1, 9), "dmrs_symbols": (2, 3, 10, 11)},
    "one group in pairs": {"mimo_layers": 4, "cdm_groups": 1, "dmrs_symbols": (3, 4)},
    "late start": {"first_symbol": 2, "cdm_groups": 1, "dmrs_symbols": (2, 7, 11)},
    "window": {"prbs": 3, "mimo_layers": 2, "delay_window": 4.69e-6},
    "short window": {"prbs": 2, "delay_window": 5e-7},
    "odd last bundle": {"prbs": 3, "precoder": "random"},
    "bundles and window": {"prbs": 4, "precoder": "random", "bundle_prbs": 3, "delay_window": 2.6e-6},
}


@pytest.mark.parametrize("snr_db", [-3, 17])
@pytest.mark.parametrize("keys", GRIDS.values(), ids=GRIDS)
def test_the_estimate_and_its_expected_error_are_the_joint_lmmses(keys, snr_db):
    design = link(**keys, rounds=2)
    plain, system, scale = PlainSlot(design, snr_db), scheme_of(design).system, scale_at(design, snr_db)
    gains = system.law.draw(np.random.default_rng(3), 3)
    resources = np.arange(gains.shape[1])
    silence = np.zeros((3, *system.observation.noise_shape), complex)

    estimate = system.observation.believed_gains(gains * scale**0.5, silence, scale, resources) / scale**0.5
    expected = np.hstack([plain.estimate(each) for each in np.split(gains, 2, axis=1)])
    np.testing.assert_allclose(estimate, expected, atol=2e-3)
    noise = system.observation.believed_noise(scale, system.receivers[0].hears.antenna_power, resources)
    np.testing.assert_allclose(noise, np.tile(plain.believed_noise, 2), rtol=1e-3)


@pytest.mark.parametrize("name", ["unequal users", "odd last bundle"])
def test_noisy_estimates_err_as_much_as_expected(name):
    design, rng = link(**GRIDS[name], rounds=1), np.random.default_rng(4)
    system, scale = scheme_of(design).system, scale_at(design, 3)
    gains = system.law.draw(rng, 1000)
    resources = np.arange(0, gains.shape[1], 13)
    noise = normal(rng, 1000, *system.observation.noise_shape)
    estimate = system.observation.believed_gains(gains * scale**0.5, noise, scale, resources) / scale**0.5
    assert_mean((abs(estimate - gains[:, resources]) ** 2).mean(axis=2), PlainSlot(design, 3).errors[resources])


@pytest.mark.parametrize(
    ("keys", "snr_db"),
    [({"mimo_layers": 4, "rx_antennas": 4}, 9), ({"users": 2, "powers": [0.3, 0.7], "cdm_groups": 1}, 10)],
    ids=["four layers", "two users"],
)
def test_error_rates_are_those_of_a_plain_equaliser(keys, snr_db):
    design = link(**keys, rounds=1)
    point = evo.simulate(design, snr_db=snr_db, method="plain", max_frames=4096, per_layer=True, **QUIET).iloc[0]
    for layer, lost in enumerate(PlainSlot(design, snr_db).lost(2000, np.random.default_rng(5)), 1):
        assert 100 < lost < 1900
        assert_same_rate(point[f"fer_layer{layer}"] * point.super_frames, point.super_frames, lost, 2000)


# From an independent link in plain NumPy: the blocks still lost after the first rounds, of so many.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "snr_db", "lost", "frames"),
    [
        ({"mcs": 10, "profile": "tdlb100", "doppler_hz": 200, "dmrs_symbols": [2], "rounds": 1}, 8, [564], 4096),
        (
            {"mcs": 4, "doppler_hz": 100, "first_symbol": 2, "cdm_groups": 1, "precoder": "random"},
            -3,
            [2527, 151],
            6400,
        ),
    ],
)
def test_error_rates_are_those_of_an_independent_link(keys, snr_db, lost, frames):
    point = evo.simulate(link(prbs=6, **keys), snr_db=snr_db, method="plain", max_frames=frames, **QUIET).iloc[0]
    rates = [point.fer] if len(lost) == 1 else [point.fer_round1, point.fer_round2]
    for rate, count in zip(rates, lost, strict=True):
        assert_same_rate(rate * point.super_frames, point.super_frames, count, frames)


@pytest.mark.parametrize(
    ("users", "still_lost"),
    [(1, [0.3]), (1, [0.4, 0.05, 0.01, 0.002]), (1, [0.95, 0.7, 0.5, 0.3]), (1, [0.03, 0.001]), (3, [0.5, 0.2, 0.1])],
)
def test_the_shares_interval_covers_it_and_is_no_wider_than_need_be(users, still_lost):
    rng, still_lost, runs = np.random.default_rng(6), np.array(still_lost), 1000
    scheme = scheme_of(link(users=users, rounds=len(still_lost)))
    # Users fail independently, and a round is sent while any of them is lost.
    share = (1 - still_lost[-1]) / (1 + (1 - (1 - still_lost[:-1]) ** users).sum())
    tallies = [
        Tally(scheme, rows_of(rng.random((400, 1, users)) < still_lost[:, None]).sum(0)[None]) for _ in range(runs)
    ]
    value, low, high = np.array([each.throughput_share() for each in tallies]).T
    assert ((share < low) | (high < share)).sum() <= 0.05 * runs + SIGMAS * np.sqrt(0.05 * 0.95 * runs)
    assert np.mean(high - low) < 1.25 * 2 * 1.96 * value.std()
    assert_mean(value, share)


def test_a_simulation_stops_on_the_shares_precision():
    options = {"metric": "throughput_share", "precision": 0.02, "method": "plain"}
    point = evo.simulate(link(), snr_db=0, **options, **QUIET).iloc[0]
    assert point.stop == "precision"
    assert 0.005 < (point.throughput_share_high - point.throughput_share_low) / 2 / point.throughput_share <= 0.02
    # With four rounds almost nothing is lost, so the share is one over the mean number of rounds.
    rounds = 1 + point.fer_round1 + point.fer_round2 + point.fer_round3
    assert point.throughput_share == pytest.approx((1 - point.fer) / rounds)
