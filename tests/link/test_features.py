"""QAM, the linear receiver, orthogonal access, the downlink and HARQ, against closed forms and other simulators."""

import itertools

import numpy as np
import pytest
from designs import short, tiny
from scipy.special import logsumexp, ndtr
from statistics_checks import SIGMAS, assert_rate, assert_same_rate

import evo
from evo._constellations.mapper import pam_kernels
from evo._design import scheme_of
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS
from evo._simd import lane_array, short_array

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

QAM = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
PLAIN = {"method": "plain", "workers": 1, "progress": False, "max_errors": 10**9}


def at_snr(design, snr_db, frames, **more):
    return evo.simulate(design, snr_db - 10 * np.log10(design.rate), max_frames=frames, **PLAIN, **more).iloc[0]


def standard_axis(bits):
    """3GPP TS 38.211, sections 5.1.3 to 5.1.6: one axis of a symbol, from its bits in order."""
    value = 1.0
    for level, bit in enumerate(bits[:0:-1], 1):
        value = 2**level - (1 - 2 * bit) * value
    return (1 - 2 * bits[0]) * value / np.sqrt((4 ** len(bits) - 1) / 3)


@pytest.mark.parametrize("name", QAM)
def test_symbols_are_the_standards(name):
    labels = np.array(list(itertools.product([0, 1], repeat=QAM[name])))
    code = {"family": "uncoded", "info_bits": labels.size}
    x = evo.transmit(evo.Design(tx_antennas=1, modulation=name, interleave=False, code=code), labels.reshape(1, 1, -1))
    expected = [(standard_axis(bits[::2]) + 1j * standard_axis(bits[1::2])) / np.sqrt(2) for bits in labels]
    assert x.ravel() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_the_demapper_and_the_soft_mapper_are_sums_over_all_points(levels):
    rng, labels = np.random.default_rng(0), np.array(list(itertools.product([0, 1], repeat=levels)))
    points, likelihoods, priors = (
        np.array([standard_axis(each) for each in labels]),
        lane_array(5, 2),
        short_array(5, levels),
    )
    likelihoods[:, 1] = rng.uniform(0.5, 6, (5, 16))
    likelihoods[:, 0] = likelihoods[:, 1] * rng.uniform(-1, 1, (5, 16))
    priors[:] = MEAN_STEPS * rng.uniform(-0.99, 0.99, priors.shape)
    llr, means, variances = short_array(5, levels), short_array(5), lane_array(5)
    pam_kernels(levels).demap(likelihoods, priors, lane_array(fill=1.0), llr)
    pam_kernels(levels).moments(priors, means, variances)
    each_bit = np.log((1 + (1 - 2 * labels)[:, None, :, None] * priors / MEAN_STEPS) / 2)  # (labels, 5, levels, lanes)
    metric = points[:, None, None] * likelihoods[:, 0] - points[:, None, None] ** 2 * likelihoods[:, 1] / 2
    for level in range(levels):
        others = metric + each_bit.sum(axis=2) - each_bit[:, :, level]
        exact = logsumexp(others[labels[:, level] == 0], axis=0) - logsumexp(others[labels[:, level] == 1], axis=0)
        assert llr[:, level] / LLR_STEPS == pytest.approx(exact.clip(-15, 15), abs=5e-3)
    mean, square = (np.tensordot(points**power, np.exp(each_bit.sum(axis=2)), 1) for power in (1, 2))
    assert (means / MEAN_STEPS, variances) == (pytest.approx(mean, abs=1e-4), pytest.approx(square - mean**2, abs=1e-4))


@pytest.mark.parametrize(("name", "snr_db"), [("16qam", 12), ("64qam", 18), ("256qam", 24)])
def test_uncoded_qam_has_its_closed_form(name, snr_db):
    """A frame of one symbol is lost as often as the symbol is."""
    design = evo.Design(tx_antennas=1, modulation=name, interleave=False, receiver="linear", channel="awgn")
    side = 2 ** (QAM[name] // 2)
    each_axis = 2 * (1 - 1 / side) * ndtr(-np.sqrt(3 * 10 ** (snr_db / 10) / (side**2 - 1)))
    point = at_snr(design.replace(code={"family": "uncoded", "info_bits": QAM[name]}), snr_db, 8000)
    assert_rate(point.frame_errors, point.frames, 1 - (1 - each_axis) ** 2)


def nr(info_bits, length, name, **settings):
    code = {"family": "nr-ldpc", "info_bits": info_bits, "length": length, "bits_per_symbol": QAM[name]}
    return {
        "tx_antennas": 1,
        "modulation": name,
        "receiver": "linear",
        "interleave": False,
        "iterations": 9,
        "code": code,
    } | settings


# (settings, SNR in dB, frame errors, frames), from Sionna 2.2.0 with an exact demapper and 50 flooding iterations.
SIONNA = {
    "16qam": (nr(500, 1000, "16qam", channel="awgn"), 6.45, 346, 4480),
    "256qam": (nr(600, 960, "256qam", channel="awgn"), 17.85, 168, 4480),
    "mmse": (nr(250, 500, "qpsk", users=2, rx_antennas=2), 6.5, 544, 2048),
    "harq": (nr(500, 600, "16qam", channel="awgn", redundancy_versions=[0, 2]), 5.05, 294, 2048),
}


@pytest.mark.parametrize("name", SIONNA)
def test_standard_links_agree_with_sionna(name):
    settings, snr_db, errors, frames = SIONNA[name]
    point = at_snr(design := evo.Design(**settings), snr_db, 1024)
    assert_same_rate(
        point.frame_errors / design.layers, point.super_frames, errors / design.layers, frames / design.layers
    )


@pytest.mark.parametrize("name", ["16qam", "harq"])
def test_standard_links_are_predicted_to_a_tenth_of_a_decibel(name):
    settings, snr_db, errors, frames = SIONNA[name]
    summary = evo.assess(design := evo.Design(**settings), 0, target=errors / frames).attrs["summary"]
    assert summary["fer_ebn0_db"] + 10 * np.log10(design.rate) == pytest.approx(snr_db, abs=0.1)


# (settings, SNR in dB, FER after each round, throughput), from an independent prototype, to ±0.009 or better.
HARQ = [
    ({"tx_antennas": 2, "powers": [0.1737, 0.2983, 0.528], "rounds": 3}, 5, [0.693, 0.135, 0.0172], 0.971),
    ({"users": 4, "tx_antennas": 1, "powers": [1] * 4, "rx_antennas": 2, "rounds": 2}, 2, [0.703, 0.104], 1.204),
]


@pytest.mark.parametrize(("settings", "snr_db", "rates", "throughput"), HARQ)
def test_harq_agrees_with_the_prototype(settings, snr_db, rates, throughput):
    point = at_snr(design := short(**settings), snr_db, 512)
    assert (abs(point.filter(like="round")[:-1] - rates) < SIGMAS * np.sqrt(np.divide(rates, 512))).all()
    sides = evo.assess(design, point.ebn0_db + np.array([-0.15, 0, 0.15]))
    assert (sides.filter(like="fer_round").iloc[0] > rates).all()
    assert (sides.filter(like="fer_round").iloc[2] < rates).all()
    assert sides.throughput[1] == pytest.approx(throughput, rel=0.02)
    assert sides.outage[1] < sides.sfer[1]


@pytest.mark.parametrize("changes", [{}, {"pilots": 2, "channel": {"blocks": 2}}, {"rounds": 2}], ids=str)
def test_equal_users_that_take_turns_fare_as_one_alone(changes):
    alone = short(tx_antennas=1, powers=[1], **changes)
    turns = alone.replace(users=3, access="orthogonal")
    assert turns.rate == pytest.approx(alone.rate)
    assert evo.assess(turns, 4).fer[0] == pytest.approx(evo.assess(alone, 4).fer[0], rel=0.04)
    one, three = (at_snr(each.replace(code={"info_bits": 40}), 3, 2000) for each in (alone, turns))
    assert_same_rate(one.frame_errors, one.frames, three.frame_errors, three.frames)


@pytest.mark.parametrize(
    "changes", [{}, {"receiver": "linear"}, {"modulation": ["qpsk", "16qam"], "pilots": 4}], ids=str
)
def test_a_downlink_user_fares_as_its_layer_does_at_its_snr(changes):
    single = short(tx_antennas=1, powers=[5, 1], **changes)
    downlink = single.replace(users=2, direction="downlink", path_gains_db=[-7, 2])
    for user, gain_db in enumerate(downlink.path_gains_db, 1):
        alone = evo.assess(single, 12 + gain_db, per_layer=True)[f"fer_layer{user}"][0]
        assert evo.assess(downlink, 12)[f"fer_user{user}"][0] == pytest.approx(alone, rel=0.06)
        both, one = (each.replace(code={"info_bits": 40}) for each in (downlink, single))
        rates = (
            at_snr(both, 12, 2000)[f"fer_user{user}"],
            at_snr(one, 12 + gain_db, 2000, per_layer=True)[f"fer_layer{user}"],
        )
        assert_same_rate(2000 * rates[0], 2000, 2000 * rates[1], 2000)


def test_the_downlinks_outage_is_that_of_successive_decoding():
    """The far user treats the near one's layer as noise, and the near one decodes the far one's first."""
    design = short(tx_antennas=1, users=2, direction="downlink", powers=[4, 1], path_gains_db=[-10, 0])
    snr, need = 10 ** (scheme_of(design).snr_db(20) / 10), 2 ** (design.rate / 2) - 1
    far, near = need / (0.8 - 0.2 * need) / (0.1 * snr), need / 0.2 / snr
    assert scheme_of(design).outage(20) == pytest.approx(1 - np.exp(-far - near), rel=0.02)


def test_outage_adds_up_the_information_of_the_rounds():
    design, gains = short(tx_antennas=1, powers=[1], rounds=3), np.random.default_rng(0).exponential(size=(10**5, 3))
    lost = np.log2(1 + gains * 10 ** (scheme_of(design).snr_db(-2) / 10)).sum(axis=1) < design.rate
    assert_rate(lost.sum(), len(lost), scheme_of(design).outage(-2))


def test_a_pilot_boost_is_paid_for_by_the_data():
    plain, boosted = (scheme_of(tiny(pilots=11, pilot_boost_db=boost_db)) for boost_db in (0, 10))
    assert boosted.rho_per_gain(5) * (66 + 10 * 22) == pytest.approx(plain.rho_per_gain(5) * (66 + 22))
    # Four users whose pilots each have the power of all send as much as the data do.
    shared = scheme_of(tiny(users=4, powers=[1] * 4, pilots=11, pilot_boost_db=10 * np.log10(4)))
    assert shared.rho_per_gain(5) == pytest.approx(shared.replace(pilot_boost_db=None).rho_per_gain(5))


@pytest.mark.parametrize(
    "changes",
    [
        {"modulation": ["16qam", "qpsk"], "powers": [1, 40]},
        {"users": 2, "access": "orthogonal", "rounds": 2, "spreading": 2},
        {"users": 2, "direction": "downlink", "path_gains_db": [0, -9], "powers": [1, 9]},
        {
            "code": {"family": "nr-ldpc", "info_bits": 40, "length": 120},
            "redundancy_versions": [0, 2],
            "powers": [1, 9],
        },
        {"code": {"family": "nr-transport-block", "mcs": 2, "prbs": 1}, "receiver": "hard-sic", "powers": [1, 9]},
    ],
    ids=str,
)
def test_each_goes_through_the_public_calls(changes):
    design, rng = tiny(tx_antennas=1, iterations=10, **changes), np.random.default_rng(0)
    bits = rng.integers(2, size=(19, 2, design.code.info_bits))
    x = evo.transmit(design, bits)
    assert (abs(x) ** 2).sum(axis=2).mean() == pytest.approx(1, abs=0.1)
    gains = np.exp(2j * np.pi * rng.random((19, 1, x.shape[2])))
    assert np.array_equal(evo.receive(design, x @ gains.swapaxes(1, 2), gains, 1e-4).bits, bits)


def test_a_transport_block_brings_its_modulation_unless_one_is_given():
    design = evo.Design(tx_antennas=1, code={"family": "nr-transport-block", "mcs": 12, "prbs": 2})
    assert (design.modulation, design.replace(code=design.code.replace(mcs=20)).modulation) == ("16qam", "64qam")
    assert design.replace(modulation="qpsk").replace(code=design.code.replace(mcs=20)).modulation == "qpsk"
    assert evo.Design(tx_antennas=1).replace(code=design.code) == design


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modulation": "32qam"}, "modulation: unknown value"),
        ({"modulation": ["qpsk"] * 3}, "3 for 2 layers"),
        ({"modulation": ["bpsk", "qpsk"]}, "cannot be mixed"),
        ({"modulation": "16qam", "estimator": "optimal"}, "only BPSK and QPSK"),
        ({"receiver": "linear", "feedback": "decoder"}, "feeds nothing back"),
        ({"redundancy_versions": [0, 2]}, "NR codes only"),
        ({"rounds": 17}, "rounds"),
        ({"pilot_boost_db": 3}, "no pilots"),
        ({"direction": "downlink", "channel": {"fading": "relay", "hop_gain_db": 3}}, "direction"),
        ({"direction": "downlink", "users": 2, "channel": {"fading": "fixed", "gains": [1, 1]}}, "each of the 2 users"),
        ({"direction": "downlink", "users": 2, "rx_antennas": [1, 2]}, "rx_antennas"),
    ],
)
def test_pairs_that_cannot_work_are_named(changes, message):
    with pytest.raises(evo.InputError, match=message):
        tiny(**changes)


def test_a_link_that_the_evolution_does_not_describe_is_only_simulated():
    with pytest.raises(evo.InputError, match=r"interleave: .* repetition on several antennas"):
        evo.assess(short(interleave=False))
