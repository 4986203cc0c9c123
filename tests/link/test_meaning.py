"""The link is the one that its keys suggest, or the verb refuses it."""

import numpy as np
import pytest
from designs import short, tiny
from manual import run_command
from scipy.special import j0, ndtr
from statistics_checks import assert_rate

import evo
from evo._design import scheme_of
from evo._design.corrections import CORRECTIONS, identity_of_counts
from evo._laws.law import complex_normal
from evo.channels import Measured, Rician

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

PLAIN = {"method": "plain", "progress": False}
UNCODED = {"family": "uncoded", "info_bits": 256}
BLOCK = {"family": "nr-transport-block", "mcs": 4, "prbs": 1}
TURBO = {"info_bits": 512}


def test_spread_copies_alternate_in_sign():
    design = evo.Design(tx_antennas=1, modulation="bpsk", spreading=3, interleave=False, code=UNCODED)
    bits = np.random.default_rng(0).integers(2, size=(1, 1, 256))
    assert evo.transmit(design, bits).ravel() == pytest.approx(np.outer([1, -1, 1], 1 - 2 * bits).ravel())


@pytest.mark.parametrize(
    ("settings", "ebn0_db"),
    [
        ({"users": 16, "spreading": 8, "schedule": "parallel"}, 3.5),
        ({"tx_antennas": 16}, 2.3),
        ({"users": 12, "rounds": 8, "schedule": "parallel"}, -6.3),
    ],
    ids=["spreading", "antennas", "rounds"],
)
def test_an_error_common_to_all_symbols_does_not_grow_over_a_bits_copies(settings, ebn0_db):
    """With copies of one sign, each of these loses nearly every frame."""
    design = evo.Design(**settings, code=TURBO, channel="awgn")
    assert evo.assess(design, ebn0_db).fer[0] < 0.01
    assert evo.simulate(design, ebn0_db, max_frames=32, **PLAIN).super_frame_errors[0] <= 3


def test_own_arrays_carry_the_same_signs():
    design = tiny(users=2, tx_antennas=4, rx_antennas=2, rounds=3, spreading=2, modulation="16qam")
    rng = np.random.default_rng(0)
    bits, gains = rng.integers(2, size=(4, 2, 40)), complex_normal(rng, 4, 2, 8)
    assert (evo.receive(design, evo.transmit(design, bits) @ gains.mT, gains, 1e-3).bits == bits).all()


def test_interleavers_belong_to_the_layers_and_not_to_their_ranks():
    design, rng = tiny(users=2, tx_antennas=1, rx_antennas=2, powers=[1.001, 1]), np.random.default_rng(0)
    bits, gains = rng.integers(2, size=(4, 2, 40)), complex_normal(rng, 4, 2, 2)
    y = evo.transmit(design, bits) @ gains.mT
    assert (evo.receive(design.replace(powers=[1, 1.001]), y, gains, 1e-3).bits == bits).all()


def lines_of_sight(rng, draws, rx, users, k_factor):
    phase, angle = rng.uniform(-np.pi, np.pi, (2, draws, 1, users))
    steering = np.exp(1j * (phase + np.pi * np.arange(rx)[:, None] * np.sin(angle)))
    return (np.sqrt(k_factor) * steering + complex_normal(rng, draws, rx, users)) / np.sqrt(1 + k_factor)


def test_each_user_draws_its_own_line_of_sight_for_a_super_frame():
    design, draws = tiny(users=2, rx_antennas=3, rounds=2, channel=Rician(k_factor=1000)), 20_000
    gains = scheme_of(design).law.draw(np.random.default_rng(0), draws)
    first = gains[:, 0, :, 0]
    assert (first * first[:, :1].conj()).mean(axis=0) == pytest.approx(j0(np.pi * np.arange(3)), abs=4 / draws**0.5)
    assert abs((first * gains[:, 0, :, 2].conj()).mean()) < 4 / draws**0.5
    assert abs(gains[:, 1, :, 1] - first).max() < 0.3  # The next round, on the user's other antenna.


@pytest.mark.parametrize("method", ["plain", "guided"])
def test_users_with_their_own_lines_of_sight_fare_as_on_such_draws(method):
    design = evo.Design(users=3, rx_antennas=2, modulation="bpsk", code=TURBO, channel=Rician(k_factor=100))
    stack = design.replace(channel=Measured(gains=lines_of_sight(np.random.default_rng(0), 4000, 2, 3, 100)))
    ours, theirs = (evo.assess(each, -1, target=0.1) for each in (design, stack))
    for key in ("fer_ebn0_db", "outage_ebn0_db"):
        assert ours.attrs["summary"][key] == pytest.approx(theirs.attrs["summary"][key], abs=0.05)
    link = evo.simulate(design, -1, method=method, max_frames=512, progress=False)
    assert abs(link.fer[0] - theirs.fer[0]) < link.fer_high[0] - link.fer_low[0]


@pytest.mark.parametrize("pilots", [None, 2])
def test_a_fixed_line_of_sight_takes_their_place(pilots, tmp_path):
    matrix = [[1, 1], ["1j", "-1j"]]
    design = short(users=2, tx_antennas=1, rx_antennas=2, powers=[1, 1], pilots=pilots)
    rician = design.replace(channel=Rician(k_factor=1000, line_of_sight=matrix))
    rician.save(tmp_path / "d.toml")
    assert evo.Design.load(tmp_path / "d.toml") == rician
    # The receiver knows this line of sight, so even two pilots are as good as knowing the gains.
    known = design.replace(pilots=None, channel={"fading": "fixed", "gains": matrix})
    needed_db = evo.assess(known, 0, target=0.2).attrs["summary"]["fer_snr_db"]
    assert evo.assess(rician, 0, target=0.2).attrs["summary"]["fer_snr_db"] == pytest.approx(needed_db, abs=0.06)
    link = evo.simulate(rician, snr_db=needed_db, max_frames=256, **PLAIN)
    assert_rate(link.frame_errors[0], 512, 0.2)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"line_of_sight": [1, 1]}, "this channel has none"),
        ({"fading": "rician", "k_factor": 1, "line_of_sight": [1, 0.5]}, "size of 1"),
        ({"fading": "rician", "k_factor": 1, "line_of_sight": [1, 1, 1]}, "give 2 for each"),
    ],
)
def test_a_line_of_sight_that_cannot_be_used_is_refused(channel, message):
    with pytest.raises(evo.InputError, match=message):
        evo.Design(users=2, channel=channel)


def uncoded_downlink(**changes):
    return evo.Design(users=2, direction="downlink", powers=[0.8, 0.2], code=UNCODED, channel="awgn", **changes)


VERBS = {
    "assess": lambda design: evo.assess(design, 5),
    "evolve": lambda design: evo.evolve(design, 5),
    "exit_chart": lambda design: evo.exit_chart(design, 5),
    "predict": lambda design: evo.predict(design, [[[1]]], 1),
    "receive": lambda design: evo.receive(design, [[[1]]], [[[1]]], 1),
    "optimize": evo.optimize,
    "simulate": lambda design: evo.simulate(design, 5),
    "validate": evo.validate,
    "compare": evo.compare,
}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(
    ("design", "message"),
    [
        (uncoded_downlink(), "layer 1 is uncoded.*estimator = 'optimal'"),
        (evo.Design(users=2, spreading=4, feedback="decoder", code=UNCODED), "feedback = 'full'"),
        (evo.Design(scheme="idm-superposition", tx_antennas=2, rx_antennas=2, code=UNCODED), "is uncoded"),
        (evo.Design(tx_antennas=2, code=BLOCK | {"mimo_layers": 2}), "mimo_layers: .*idm-superposition"),
        (evo.Design(tx_antennas=1, code=BLOCK | {"rv": 2}, redundancy_versions=[0, 3]), "code.rv"),
    ],
    ids=["downlink", "rule 9", "multiplexed", "mimo_layers", "rv"],
)
def test_a_misleading_design_opens_and_is_refused(design, message, verb, tmp_path):
    design.save(tmp_path / "d.toml")
    with pytest.raises(evo.InputError, match=message):
        VERBS[verb](evo.Design.load(tmp_path / "d.toml"))


def test_the_remedy_for_an_uncoded_downlink_gives_the_textbooks_ber():
    """The points are those of 4-PAM, so the strong layer errs at one of the three borders, and the weak at all."""
    link = evo.simulate(uncoded_downlink(estimator="optimal"), snr_db=13, max_frames=128, **PLAIN)
    assert_rate(link.bit_errors[0], 128 * 512, ndtr(-np.sqrt(0.2 * 10**1.3)))


def test_the_remedy_for_mimo_layers_multiplexes_them():
    one = evo.Design(tx_antennas=1, code=BLOCK)
    two = evo.Design(scheme="idm-superposition", tx_antennas=2, interleave=False, code=BLOCK | {"mimo_layers": 2})
    x, y = (evo.transmit(each, np.zeros((1, 1, each.code.info_bits), int)) for each in (one, two))
    assert (x.shape, y.shape) == ((1, 156, 1), (1, 156, 2))


def test_new_users_do_not_take_over_the_powers_of_others(manual_folder):
    design = evo.Design(users=8, powers=range(1, 9))
    with pytest.raises(evo.InputError, match="give `powers` or `layers`"):
        design.replace(users=4)
    assert design.replace(users=4, layers=4).powers == (1, 1, 1, 1)
    assert design.replace(users=4, powers=design.powers).layers == 8
    design.save("d.toml")
    with pytest.raises(AssertionError, match="--users 4"):
        run_command("evo assess d.toml --users 4")


@pytest.mark.parametrize(
    ("settings", "marks"),
    [
        ({"tx_antennas": 8, "rounds": 4, "channel": {"fading": "correlated", "mean_gains": range(1, 9)}}, []),
        ({"tx_antennas": 2, "channel": Rician(k_factor=4), "rounds": 4}, []),
        ({"users": 2, "rounds": 4}, []),
        ({"users": 2, "direction": "downlink", "channel": Rician(k_factor=4)}, []),
        ({"tx_antennas": 1, "code": BLOCK | {"mcs": 28}}, []),
        ({"users": 2, "direction": "downlink", "channel": Rician(k_factor=4), "pilots": 2}, ["lines_of_sight"]),
        ({"users": 2, "rounds": 3, "channel": "awgn"}, ["stream_signs"]),
        ({"tx_antennas": 3, "channel": Rician(k_factor=4)}, ["stream_signs"]),
        ({"users": 2, "code": [{"info_bits": 40}, {"info_bits": 512}]}, ["spreading_signs"]),
    ],
)
def test_a_correction_touches_only_the_designs_whose_law_it_changed(settings, marks):
    assert [key for key in identity_of_counts(scheme_of(evo.Design(**settings))) if key in CORRECTIONS] == marks
