"""Users, multipath, pilots and the baselines: simulation and prediction against a reference, and each other."""

from types import SimpleNamespace

import numpy as np
import pytest
from designs import FIVE_SEVEN, LINK_REFERENCE, short, tiny

import evo
from evo._montecarlo.batch import Batch
from evo._montecarlo.ledger import Ledger
from evo._simulation.plain import PlainJob
from evo.channels import Fixed, Relay, Rician

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

TAPS = {"taps": [4, 2, 1], "subcarriers": 16}
each_reference = pytest.mark.parametrize(("settings", "ebn0_db", "fer", "half_width"), LINK_REFERENCE)


def simulated(design, ebn0_db, frames, method="plain", **options):
    return evo.simulate(design, ebn0_db, max_frames=frames, method=method, progress=False, **options).iloc[0]


def assert_near(row, low, high, precision=0.15):
    """Within three deviations, of a simulation that is precise enough to tell."""
    assert row.fer_high - row.fer_low <= 2 * precision * row.fer
    assert row.fer - 1.5 * (row.fer - row.fer_low) <= high
    assert low <= row.fer + 1.5 * (row.fer_high - row.fer)


@each_reference
def test_simulation_agrees_with_the_reference(settings, ebn0_db, fer, half_width):
    design = evo.Design(**settings)
    # Without fading the curve is so steep that half of the rate is 0.06 dB.
    precision = 0.5 if design.channel.fading == "awgn" else 0.15
    found = simulated(design, ebn0_db, 1024, "guided")
    assert_near(found, fer - half_width, fer + half_width, precision)


@pytest.mark.slow
@each_reference
def test_a_long_simulation_agrees_with_the_reference(settings, ebn0_db, fer, half_width):
    assert_near(simulated(evo.Design(**settings), ebn0_db, 40_000, precision=0.04), fer - half_width, fer + half_width)


@each_reference
def test_prediction_agrees_with_the_reference(settings, ebn0_db, fer, half_width):
    design = evo.Design(**settings)
    within_db = 0.2 if design.channel.fading == "awgn" else 0.1 if design.users > 1 else 0.15
    high, low = evo.assess(design, [ebn0_db - within_db, ebn0_db + within_db]).fer
    assert low <= fer + half_width
    assert fer - half_width <= high


CASES = {
    "parallel": ({"tx_antennas": 2, "schedule": "parallel", "iterations": 4}, 7),
    "hard-sic": ({"tx_antennas": 2, "powers": [1, 2.5], "receiver": "hard-sic"}, 6),
    "mixed codes": (
        {"users": 2, "tx_antennas": 1, "path_gains_db": [0, -4], "code": [{"info_bits": 512}, FIVE_SEVEN]},
        8,
    ),
    "decoding relays": ({"tx_antennas": 3, "powers": [1], "channel": Relay(hop_gain_db=-3)}, 6),
    "pilots on one antenna": ({"tx_antennas": 1, "powers": [1], "pilots": 8, "channel": TAPS}, 8),
    "pilots and a line of sight": (
        {"tx_antennas": 1, "powers": [1], "pilots": 2, "channel": Rician(k_factor=30, **TAPS)},
        1.5,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_prediction_agrees_with_simulation(name):
    changes, ebn0_db = CASES[name]
    high, low = evo.assess(design := short(**changes), [ebn0_db - 0.15, ebn0_db + 0.15], target=0.3).fer
    assert_near(simulated(design, ebn0_db, 4096, "guided", precision=0.08), low, high, 0.08)


def test_the_baselines_lose_where_they_should():
    """On one channel and with one seed, so that small differences show."""
    design = short(tx_antennas=1, powers=[1, 1.4], channel="awgn", iterations=5)
    for worse in (design.replace(schedule="parallel"), design.replace(receiver="hard-sic")):
        assert simulated(worse, 2.4, 256).fer_low > simulated(design, 2.4, 256).fer_high
        assert evo.assess(worse, 2.4).fer[0] > 1.3 * evo.assess(design, 2.4).fer[0]


@pytest.mark.parametrize(("split", "fer", "one_antenna_fer"), [("sections", 0.0015, 0), ("random", 0.025, 1)])
def test_splitting_by_sections_keeps_the_diversity(split, fer, one_antenna_fer):
    design = evo.Design(scheme="idm-superposition", tx_antennas=2, code=FIVE_SEVEN, split=split)
    assert_near(simulated(design, 20, 8192, "guided", precision=0.15), 0.9 * fer, 1.1 * fer)
    one_antenna = design.replace(channel=Fixed(gains=[1, 0]))
    assert simulated(one_antenna, 20, 64).fer == pytest.approx(one_antenna_fer, abs=0.05)
    assert evo.assess(one_antenna, 20).fer[0] == pytest.approx(one_antenna_fer, abs=0.05)


def test_the_prediction_follows_the_split():
    design = evo.Design(scheme="idm-superposition", tx_antennas=2, code=FIVE_SEVEN)
    high, low = evo.assess(design, [19, 21]).fer
    assert low < 0.0015 < high
    # At random, the link loses 0.025 to a floor, which the evolution overstates but does report.
    at_random = evo.assess(design.replace(split="random"), 20)
    assert at_random.fer[0] > 0.02
    assert at_random.attrs["summary"]["warnings"]


def test_each_users_rate_is_in_the_order_of_the_design():
    design = short(users=[2, 1], tx_antennas=1, powers=[1, 2, 1], path_gains_db=[-30, 0], channel="awgn")
    for row in (evo.assess(design, 5).iloc[0], simulated(design, 5, 16)):
        assert np.round([row.fer_user1, row.fer_user2, row.fer, row.sfer], 2).tolist() == [1, 0, 0.67, 1]


@pytest.mark.filterwarnings("error::evo.AccuracyWarning")
def test_counts_of_the_other_split_are_pointed_out(tmp_path):
    design, path = tiny(scheme="idm-superposition"), tmp_path / "counts.jsonl"
    simulated(design.replace(split="random"), 5, 16, resume=path)
    with pytest.warns(evo.AccuracyWarning, match="split in the changelog"):
        simulated(design, 5, 16, resume=path)
    simulated(design, 5, 32, resume=path)


@pytest.mark.filterwarnings("error::evo.AccuracyWarning")
def test_counts_of_another_order_of_layers_are_pointed_out(tmp_path):
    design, path = tiny(users=2, tx_antennas=1, powers=[1, 1], channel=Fixed(gains=[0.5, 1])), tmp_path / "counts.jsonl"
    older = SimpleNamespace(identity=PlainJob(design).identity)
    del older.identity["design"]["order"]
    Ledger(path).add(older, Batch(0, 5.0, 0, 16), np.array([16, 16, 64, 99, 16, 16]))
    with pytest.warns(evo.AccuracyWarning, match="order in the changelog"):
        assert simulated(design, 5, 16, resume=path).bit_errors != 99


def test_a_partial_copy_is_worth_little_to_a_convolutional_code():
    """Only the first 28% of this codeword is sent twice, and the rest fails as often as ever."""
    codes = [{"info_bits": 512}, FIVE_SEVEN]
    gains = {"fading": "fixed", "gains": [[10, 0], [0, 1]]}
    design = evo.Design(users=2, rx_antennas=2, code=codes, channel=gains)
    high, low = evo.assess(design, [4.85, 5.15]).fer_user2
    found = simulated(design, 5, 2048)
    errors = 3 * np.sqrt(found.fer_user2 / found.super_frames)
    assert errors < found.fer_user2 / 2
    assert low - errors < found.fer_user2 < high + errors
