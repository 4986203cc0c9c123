"""Each kind of link and goal against brute force, and what must not change the answer."""

from itertools import product

import numpy as np
import pytest
from designs import short

import evo
from evo._allocation.objective import Goal, Objective
from evo._allocation.rare_frames import rarity
from evo._allocation.search import Search
from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import MAX_RHO_DB, Ensemble
from evo._prediction.prediction import Prediction

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

AWGN = {"tx_antennas": 1, "channel": "awgn"}


def predicted(design, powers_db):
    idm = scheme_of(design).replace(powers=10 ** (np.array(powers_db) / 10))
    return Prediction(idm, Decoders.of(idm.system))


def sent_db(design, powers_db, target):
    prediction = predicted(design, powers_db)
    return prediction.required_ebn0_db(target, "fer") + prediction.design.transmit_excess_db


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_permuting_users_and_scaling_gains_only_permute_and_shift_the_result(seed):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-1, 0, 3) * np.exp(2j * np.pi * rng.random(3))
    path_gains_db, targets = rng.uniform(-10, 0, 3), rng.choice([0.1, 0.01], 3)

    def optimum(order, scale):
        link = {"channel": evo.channels.Fixed(gains=scale * gains[order]), "path_gains_db": path_gains_db[order]}
        return evo.optimize(short(users=3, tx_antennas=1, powers=[1, 1, 1], **link), targets[order] if seed else 0.01)

    order, shift_db = np.roll([0, 2, 1], seed), rng.uniform(-80, 20)
    one, other = optimum([0, 1, 2], 1), optimum(order, 10 ** (shift_db / 20))
    assert other.transmit_ebn0_db + shift_db == pytest.approx(one.transmit_ebn0_db, abs=0.03)
    assert other.design.powers == pytest.approx(np.array(one.design.powers)[order], rel=0.05)


@pytest.mark.parametrize(
    ("link", "target"),
    [
        ({"users": 2, "tx_antennas": 1, "channel": evo.channels.Fixed(gains=[0.1, 1])}, 0.01),
        (AWGN | {"users": 2, "direction": "downlink", "path_gains_db": [-15, 0]}, (0.1, 0.01)),
        (AWGN | {"users": 2, "access": "orthogonal", "path_gains_db": [0, -9]}, 0.01),
        (AWGN | {"receiver": "linear", "spreading": 2}, 0.01),
        (AWGN | {"modulation": ["64qam", "qpsk"], "code": [{"info_bits": 1536}, {"info_bits": 512}]}, 0.01),
        ({"tx_antennas": 1, "rounds": 2}, 0.01),
    ],
    ids=["fixed gains", "downlink", "orthogonal", "linear", "qam", "harq"],
)
def test_no_split_of_two_layers_is_better(link, target):
    best = evo.optimize(design := short(powers=[1, 1], **link), target)
    split_db = 10 * np.log10(best.design.powers[1] / best.design.powers[0])
    scan = [*np.arange(-24, 25, 4), *(split_db + np.array([-1, -0.3, 0.3, 1]))]
    assert best.ebn0_db + scheme_of(best.design).transmit_excess_db == pytest.approx(
        min(sent_db(design, [0, each], target) for each in [split_db, *scan]), abs=0.05
    )


def test_a_downlink_takes_a_target_for_each_user_and_gives_its_injection_levels():
    design = short(**AWGN, users=[2, 1], powers=[1, 1, 1], direction="downlink", path_gains_db=[0, -12])
    best = evo.optimize(design, [0.01, 0.1])
    users = evo.assess(best.design, best.ebn0_db).iloc[0]
    assert max(np.divide(best.layer_error_rates, [0.01, 0.01, 0.1])) == pytest.approx(1, abs=0.03)
    assert (users.fer_user1, users.fer_user2) == pytest.approx(
        (np.mean(best.layer_error_rates[:2]), best.layer_error_rates[2])
    )
    assert best.injection_levels_db == pytest.approx(
        10 * np.log10(best.design.powers[2] / np.array(best.design.powers))
    )
    assert f"below layer 3: {best.injection_levels_db[0]:.2f} dB for layer 1" in str(best)
    assert (best.snr_db, best.transmit_ebn0_db) == (pytest.approx(users.snr_db), None)


@pytest.mark.parametrize(
    ("link", "snr_db", "steps_db"),
    [
        ({"tx_antennas": 1, "rounds": 2}, 4, range(0, 12, 2)),
        (AWGN | {"powers": [1, 1, 1]}, 4.5, [1, 2, 2.5, 3, 10, 30]),
    ],
)
def test_no_profile_has_more_throughput(link, snr_db, steps_db):
    best = evo.optimize(design := short(**link), metric="throughput", snr_db=snr_db)
    assert best.ebn0_db == pytest.approx(snr_db - 10 * np.log10(design.rate))
    assert best.throughput == pytest.approx(evo.assess(best.design, best.ebn0_db).throughput[0])
    scan = [predicted(design, np.cumsum([0, *steps])) for steps in product(steps_db, repeat=design.layers - 1)]
    assert best.throughput >= 0.997 * max(each.throughput(best.ebn0_db) for each in scan)
    assert best.gain_over_equal_db > 0
    assert bool(best.warnings) == (design.layers == 3)  # Only two of the three fit.


def test_levels_are_kept_to_and_no_other_grouping_is_better():
    design = short(**AWGN, powers=[1, 2, 3, 4], spreading=2)
    best = evo.optimize(design, levels=2)
    assert len(set(best.design.powers)) == 2
    scan = product((1, 2, 3), (1.5, 2, 2.5, 3, 3.5))
    assert best.ebn0_db <= min(sent_db(design, [0] * (4 - n) + [db] * n, 0.01) for n, db in scan) + 0.03
    assert evo.optimize(short(), levels=1).design.powers == (0.5, 0.5)


def test_a_start_that_beats_the_search_is_kept(monkeypatch):
    start = short(powers=[1, 1.7])
    monkeypatch.setattr(Search, "best_powers", lambda *_: np.array([0.1, 0.9]))
    best = evo.optimize(start)
    assert (best.design.powers, best.gain_over_start_db, best.warnings) == (start.powers, 0, ())
    assert "may lack that margin" in evo.optimize(start, margin_db=1).warnings[0]
    assert evo.optimize(start, levels=1).design.powers == (0.5, 0.5)


def test_the_objective_does_not_remember_its_calls():
    idm = scheme_of(short())
    plain = Objective.sampled(idm, Decoders.of(idm.system), Goal("fer", 0.01, None, 0.03), 1 / 32, 0)
    for objective in (plain, plain.guided_by(np.array([0, 2.0]))):
        first, _, again = (objective(np.array([0, step_db])) for step_db in (2.3, 2.6, 2.3))
        assert first == again


def test_a_thinned_sample_has_the_floor_of_the_whole():
    prediction = predicted(short(), 2.6 * np.arange(5))
    whole = Ensemble.sampled(prediction.design.system, prediction.decoders, 8192).seeking_floors()

    def floor(sample):
        return sample.evolve(np.arange(len(sample)), MAX_RHO_DB).score("sfer") @ sample.rays.weights

    assert 0 < floor(whole) < 0.02
    assert floor(whole.thinned(rarity(whole, prediction.tunnel), 256)) == pytest.approx(floor(whole), rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        {"layers": 6},
        {"layers": 4, "tx_antennas": 2},
        AWGN | {"layers": 4},
        {"layers": 3, "tx_antennas": 2, "rx_antennas": 2, "scheme": "idm-superposition"},
    ],
)
def test_the_seed_hardly_matters_with_short_codes_at_a_low_target(link):
    design = evo.Design(**{"tx_antennas": 4, "code": {"info_bits": 512}} | link)
    assert np.ptp([evo.optimize(design, 1e-3, seed=seed).ebn0_db for seed in range(4)]) < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"snr_db": 3, "ebn0_db": 3}, "ebn0_db: give either this or snr_db"),
        ({"snr_db": 3, "target": 0.1}, "target: give either this or snr_db"),
        ({"metric": "throughput"}, "give snr_db or ebn0_db"),
        ({"metric": "throughput", "snr_db": 3, "verify": True}, "verify"),
        ({"levels": 0}, "levels"),
    ],
)
def test_arguments_that_do_not_go_together_are_named(arguments, message):
    with pytest.raises(evo.InputError, match=message):
        evo.optimize(short(), **arguments)


def test_at_a_low_snr_a_downlink_serves_its_strong_user():
    design = short(users=2, tx_antennas=1, powers=[1, 1], direction="downlink", path_gains_db=[0, -10])
    alone = evo.assess(design.replace(powers=[0.999, 0.001]), snr_db=0).throughput[0]
    assert evo.optimize(design, metric="throughput", snr_db=0).throughput > 0.98 * alone


@pytest.mark.parametrize(
    ("link", "metric", "snr_db", "rival"),
    [
        (AWGN | {"powers": [1, 1, 1]}, "fer", 4, [1, 0.6, 1e-4]),
        (AWGN | {"powers": [1, 1, 1]}, "ber", 4, [1, 0.6, 1e-4]),
        (AWGN | {"users": 2, "direction": "downlink", "path_gains_db": [-20, 0]}, "fer", 0, [1e-4, 1]),
        ({"tx_antennas": 1, "users": 3, "powers": [1, 1, 1], "receiver": "linear"}, "fer", 0, [1, 1e-4, 1e-4]),
    ],
)
def test_layers_are_given_up_where_that_is_best(link, metric, snr_db, rival):
    best = evo.optimize(design := short(**link), metric=metric, snr_db=snr_db)
    assert best.error_rate <= 1.01 * evo.assess(design.replace(powers=rival), snr_db=snr_db, metric=metric)[metric][0]
    assert "given up" in best.warnings[0]


def test_a_user_that_is_given_up_is_named():
    design = short(users=4, tx_antennas=1, powers=[1] * 4, spreading=2, path_gains_db=[0, 0, 0, -25])
    with pytest.warns(evo.AccuracyWarning, match="user 4 is given up"):
        best = evo.optimize(design, target=0.3)
    assert best.layer_error_rates[3] > 0.99
    assert "Each layer's FER" in str(best)
