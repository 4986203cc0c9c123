"""Over random designs, what should not matter does not: a common gain, an order, the verb, or rounding."""

import numpy as np
import pytest
from designs import short
from scipy.stats import gamma
from statistics_checks import assert_rate, assert_same_rate

import evo
from evo._laws.law import complex_normal
from evo.channels import Fixed, Measured

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
seeds = pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 60))]
)

PLAIN = {"method": "plain", "progress": False}


def random_design(rng, **fixed):
    def pick(*options):
        return options[rng.integers(len(options))]

    users = pick(1, 2, 2, 3)
    settings = {
        "users": users,
        "tx_antennas": pick(1, 1, 2),
        "rx_antennas": pick(1, 2),
        "powers": rng.permutation(2.5 ** np.arange(users) * rng.uniform(0.9, 1.1, users)),
        "path_gains_db": rng.uniform(-4, 0, users),
        "direction": pick("uplink", "uplink", "downlink"),
        "access": pick("superposed", "superposed", "superposed", "orthogonal"),
        "receiver": pick("iterative", "iterative", "hard-sic", "linear"),
        "modulation": pick("qpsk", "qpsk", "bpsk", "16qam"),
        "spreading": pick(1, 2),
        "rounds": pick(None, None, None, 2),
        "pilots": pick(None, None, None, 16),
        "channel": pick("awgn", "rayleigh", {"fading": "rician", "k_factor": 3}, {"taps": [2, 1], "subcarriers": 4}),
        "iterations": 10,
    }
    return short(**settings | fixed)


def shifted_pair(rng):
    """A design, the same with weaker gains, and the dB that it then needs more."""
    shift_db = rng.choice([-120, 120, 200])
    if rng.random() < 0.5:
        design = random_design(rng, direction="downlink")
        return design, design.replace(path_gains_db=np.array(design.path_gains_db) - shift_db), shift_db
    design = random_design(rng)
    gains = complex_normal(rng, design.rx_antennas, design.users * design.tx_antennas)
    gains /= abs(gains).max() * 1.01
    return *(design.replace(channel=Fixed(gains=gains / 10 ** (db / 20))) for db in (0, shift_db)), shift_db


@seeds
def test_a_common_gain_only_shifts_the_snr(seed):
    one, other, shift_db = shifted_pair(np.random.default_rng(seed))
    points = np.array([3.0, 12.0, 34.0])
    first, second = (evo.assess(d, snr_db=points + db, target=0.2) for d, db in ((one, 0), (other, shift_db)))
    assert second.sfer.to_numpy() == pytest.approx(first.sfer.to_numpy(), rel=0.02, abs=1e-6)
    was, now = first.attrs["summary"], second.attrs["summary"]
    assert now["stalls"] == was["stalls"]
    for key in was.keys() & {"fer_ebn0_db", "outage_ebn0_db", "capacity_ebn0_db"}:
        assert now[key] - shift_db == pytest.approx(was[key], abs=0.03)

    paths = [evo.evolve(d, snr_db=8 + db).gamma_db.to_numpy() for d, db in ((one, 0), (other, shift_db))]
    assert paths[1] == pytest.approx(paths[0], abs=0.01)
    counts = [
        evo.simulate(d, snr_db=8 + db, max_frames=48, **PLAIN).super_frame_errors[0]
        for d, db in ((one, 0), (other, shift_db))
    ]
    assert_same_rate(counts[0], 48, counts[1], 48)


def test_a_downlinks_common_path_gain_does_not_change_its_best_powers():
    near = short(users=2, tx_antennas=1, direction="downlink", powers=[0.75, 0.25], path_gains_db=[0, 12])
    far = near.replace(path_gains_db=[-120, -108])
    assert evo.assess(far, snr_db=154).sfer[0] == pytest.approx(evo.assess(near, snr_db=34).sfer[0], rel=1e-3)
    first, second = evo.optimize(near), evo.optimize(far)
    assert second.ebn0_db - 120 == pytest.approx(first.ebn0_db, abs=0.03)
    guided = evo.simulate(far, snr_db=154, method="guided", precision=0.3, progress=False)
    assert guided.sfer_low[0] < 5.3e-4 < guided.sfer_high[0]


@seeds
def test_the_order_of_resources_does_not_matter_under_an_interleaver(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng, rounds=None, pilots=None, channel="rayleigh", modulation="bpsk", spreading=1)
    antennas = design.tx_antennas * (1 if design.direction == "downlink" else design.users)
    gains = complex_normal(rng, 516, design.rx_antennas, antennas)
    by_size = gains[np.argsort(abs(gains).sum(axis=(1, 2)))]
    orders = np.array([gains, by_size, rng.permutation(gains)])
    for noise_variance in (2.0, 0.5):
        rates = evo.predict(design, orders, noise_variance)
        assert np.ptp(rates, axis=0).max() < 0.01


def test_a_wide_band_in_any_order_has_the_links_rate():
    rng = np.random.default_rng(0)
    design, gains = (
        short(tx_antennas=1, powers=[1], modulation="bpsk", code={"info_bits": 1024}),
        complex_normal(rng, 3084),
    )
    orders, noise_variance = np.array([rng.permutation(gains) for _ in range(12)])[..., None, None], 10**0.34
    rates = evo.predict(design, orders, noise_variance)
    assert rates == pytest.approx(rates[0, 0], rel=1e-3)
    stack = design.replace(channel=Measured(gains=orders, normalize=False))
    assert evo.assess(stack, snr_db=-3.4).fer[0] == pytest.approx(rates[0, 0], rel=0.25)
    assert_rate(evo.simulate(stack, snr_db=-3.4, max_frames=512, **PLAIN).frame_errors[0], 512, rates[0, 0])


@seeds
def test_the_order_of_users_only_permutes_their_rates(seed):
    rng = np.random.default_rng(seed)
    one = random_design(rng, users=3, powers=[1, 2.6, 7], path_gains_db=rng.uniform(-2, 0, 3))
    order = rng.permutation(3)
    other = one.replace(powers=np.array(one.powers)[order], path_gains_db=np.array(one.path_gains_db)[order])
    first, second = (evo.assess(d, snr_db=[2, 10]).filter(like="fer_user").to_numpy() for d in (one, other))
    assert second == pytest.approx(first[:, order], rel=0.15, abs=0.004)


@seeds
def test_every_verb_takes_given_gains_to_include_the_path_gains(seed):
    rng = np.random.default_rng(seed)
    design = random_design(rng, pilots=None, rounds=None, channel="rayleigh", iterations=40)
    design = design.replace(path_gains_db=rng.uniform(-30, 0, design.users))
    antennas = design.tx_antennas * (1 if design.direction == "downlink" else design.users)
    gains, bare = complex_normal(rng, design.rx_antennas, antennas), design.replace(path_gains_db=None)
    for snr_db in (-2, 4, 12):
        path = evo.evolve(design, snr_db=snr_db, gains=gains, model="mean")
        assert path.gamma_db.to_numpy() == pytest.approx(
            evo.evolve(bare, snr_db=snr_db, gains=gains, model="mean").gamma_db, abs=0.01
        )
        if design.receiver == "iterative":
            rates = evo.predict(design, gains[None], 10 ** (-snr_db / 10), model="mean")[0]
            assert path.fer.to_numpy()[-design.layers :] == pytest.approx(rates, abs=0.03)
    charts = [evo.exit_chart(each, snr_db=4, gains=gains).query("curve == 'trajectory'") for each in (design, bare)]
    assert sorted(charts[0].gamma_db) == pytest.approx(sorted(charts[1].gamma_db), abs=0.01)


def test_rounding_loses_no_frame_in_a_single_iteration():
    """Two antennas separate two users, so at these SNRs under one frame in 10,000 is in a fade."""
    code = {"family": "nr-transport-block", "info_bits": 608, "length": 1440, "bits_per_symbol": 6}
    design = evo.Design(users=2, rx_antennas=2, powers=[1, 20], iterations=1, code=code)
    assert evo.simulate(design, [70, 90], max_frames=512, **PLAIN).super_frame_errors.sum() <= 1


@pytest.mark.parametrize("apart_db", [50, 70, 90])
@pytest.mark.parametrize("rx", [2, 3])
def test_a_linear_receiver_nulls_a_far_stronger_user(apart_db, rx):
    """That leaves the weak one with an antenna fewer."""
    design = short(
        users=2, tx_antennas=1, rx_antennas=rx, powers=[1, 1], receiver="linear", path_gains_db=[0, -apart_db]
    )
    own_db = 12 - 4 * rx
    gain_db = 10 * np.log10(gamma(rx - 1).ppf((np.arange(20_000) + 0.5) / 20_000))
    exact = evo.TransferTable.of(design.code).g(own_db + gain_db).mean()
    assert evo.assess(design, snr_db=apart_db + own_db).fer_user2[0] == pytest.approx(exact, rel=0.05)
    link = evo.simulate(design, snr_db=apart_db + own_db, max_frames=256, **PLAIN)
    assert_rate(link.frame_errors[0], 256, exact)


def test_it_does_so_on_a_users_own_arrays_whatever_the_design_expects():
    design, rng = (
        short(users=2, tx_antennas=1, rx_antennas=2, powers=[1, 1], receiver="linear"),
        np.random.default_rng(0),
    )
    gains = np.tile(np.array([[1e-4, 1j], [1e-4j, 0.6]]), (8, 1, 1))
    bits = rng.integers(2, size=(8, 2, 512))
    y = evo.transmit(design, bits) @ gains.mT
    y += complex_normal(rng, *y.shape) * 1e-9**0.5
    assert (evo.receive(design, y, gains, 1e-9).bits == bits).all()
    assert evo.predict(design, gains, 1e-9).max() < 1e-6


def test_what_single_precision_cannot_follow_is_refused():
    design = short(users=2, tx_antennas=1, rx_antennas=2, powers=[1, 1], path_gains_db=[0, -70])
    with pytest.raises(evo.InputError, match=r"pilots: .*40 dB apart"):
        evo.assess(design.replace(receiver="linear", pilots=8))
    with pytest.raises(evo.InputError, match=r"path_gains_db: .*100 dB apart"):
        evo.assess(design.replace(direction="downlink", path_gains_db=[0, -120]))


@seeds
def test_rates_keep_within_their_limits(seed):
    design = random_design(np.random.default_rng(seed))
    curve = evo.assess(design, snr_db=np.arange(-10, 40, 5), ber=True)
    assert (curve.sfer >= 0.9 * curve.outage).all()
    assert (curve.ber <= 0.51 * curve.fer + 1e-30).all()
    summary = curve.attrs["summary"]
    assert summary.get("capacity_ebn0_db", -np.inf) <= summary["outage_ebn0_db"] + 0.02
