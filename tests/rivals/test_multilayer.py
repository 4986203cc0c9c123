import itertools

import numpy as np
import pytest
from scipy.linalg import null_space
from statistics_checks import assert_rate, assert_same_rate

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.layered.groups import decode_groups
from evo._simulation.links import link_of


def multilayer(**settings):
    return evo.Design(**{"scheme": "multilayer", "tx_antennas": 4, "rx_antennas": 4} | settings)


def bit_errors(design, snr_per_antenna, frames, seed):
    rng = np.random.default_rng(seed)
    return link_of(design).bit_errors(scheme_of(design).law.draw(rng, frames) * np.sqrt(snr_per_antenna), rng)


@pytest.mark.parametrize(("tx", "rx", "blocks"), [(4, 3, 1), (6, 6, 2)])
def test_the_receiver_matches_projection_and_exhaustive_search(tx, rx, blocks):
    code, rng = scheme_of(multilayer(code={"states": 4}))._modulation_code, np.random.default_rng(1)
    inputs = np.array(list(itertools.product(range(4), repeat=3)))
    words = code.encode(inputs)
    gains, received = complex_normal(rng, 20, blocks, rx, tx), 2 * complex_normal(rng, 20, 4, rx)
    decided = decode_groups(code, received, gains, None)

    for frame, rest in enumerate(received.copy()):
        channels = gains[frame, np.arange(4) * blocks // 4]
        for group in range(tx // 2):
            images = np.einsum("tra,wta->wtr", channels[..., 2 * group : 2 * group + 2], words)
            bases = np.stack([null_space(each[:, 2 * group + 2 :].T) for each in channels])
            best = (abs(np.einsum("wtr,trk->wtk", rest - images, bases)) ** 2).sum(axis=(1, 2)).argmin()
            assert decided[group][frame].tolist() == inputs[best].tolist()
            rest -= images[best]


def test_with_error_free_feedback_each_group_is_its_code_with_fewer_receive_antennas():
    settings = {"symbols": 30, "code": {"states": 4}}
    lost = bit_errors(multilayer(rx_antennas=3, feedback="error-free", **settings), 2.0, 4096, seed=2) > 0
    for group, (rx, power) in enumerate([(1, 4 / 3), (3, 2 / 3)]):
        alone = bit_errors(evo.Design(scheme="trellis", rx_antennas=rx, **settings), 2.0 * power, 4096, seed=3) > 0
        assert_same_rate(lost[:, group].sum(), 4096, alone.sum(), 4096)


def test_real_feedback_differs_only_after_a_wrong_decision():
    real, ideal = (bit_errors(multilayer(feedback=each), 2.0, 512, seed=4) > 0 for each in ("real", "error-free"))
    assert (real == ideal)[~ideal[:, 0]].all()
    assert real[:, 1].sum() > 1.5 * ideal[:, 1].sum() > 10


def test_powers_have_any_scale_and_the_rate_counts_the_tails():
    assert scheme_of(multilayer(powers=[3e300, 1e300]))._amplitudes ** 2 == pytest.approx([1.5, 1.5, 0.5, 0.5])
    assert multilayer(tx_antennas=8, rx_antennas=8).rate == 4 * 2 * 127 / 130


@pytest.mark.parametrize(
    "settings",
    [
        {"channel": {"blocks": 3}},
        {"powers": [1e-9, 1]},
        {"tx_antennas": 6, "group_antennas": 3, "code": "cvy"},
        {"code": {"generators": ["11 01 11"]}},
    ],
)
def test_extreme_channels(settings):
    design = multilayer(**settings)
    assert not bit_errors(design, 1e30, 19, seed=5).any()
    for snr in (1e-10, 0):
        errors = bit_errors(design, snr, 19, seed=5)
        assert_rate(errors.sum(), errors.size * scheme_of(design).frame_bits, 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rx_antennas": 2}, "rx_antennas: .* at least 3, not 2"),
        ({"tx_antennas": 5}, "tx_antennas: 5 do not form groups of 2"),
        ({"group_antennas": 4}, "group_antennas: 'tsc' has no code for 4"),
        ({"code": {"generators": ["111 011"]}}, "group_antennas: is 2, but the generators have 3"),
        ({"powers": [1, 2, 3]}, "powers: there are 2 groups"),
        ({"powers": [1, 0]}, r"powers\[1\]: "),
        ({"powers": [1, 1e-11]}, "powers: .* 100 dB"),
        ({"symbols": 3}, "symbols: this code's tail takes 3"),
        ({"symbols": 4, "channel": {"blocks": 5}}, "channel.blocks: "),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(evo.InputError, match=message):
        multilayer(**settings)


def test_the_groups_diversity_is_table_1s():
    metrics = evo.code_metrics(evo.Design(scheme="multilayer", tx_antennas=6, rx_antennas=7, code={"states": 4}))
    assert (metrics["first_group_diversity"], metrics["last_group_diversity"]) == (2 * (7 - 6 + 2), 2 * 7)
