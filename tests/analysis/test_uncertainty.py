import math

import numpy as np
import pytest
from designs import HARD_CASES, REFERENCE, example, short

import evo

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def summary(design, **settings):
    return evo.assess(design, 10, **settings).attrs["summary"]


@pytest.mark.parametrize("name", REFERENCE)
def test_the_uncertainty_is_small_and_holds_the_independent_link(name):
    found = summary(example(name))
    assert abs(found["fer_ebn0_db"] - REFERENCE[name]["fer"]) < found["fer_uncertainty_db"] < 0.25


def test_each_cause_widens_the_uncertainty():
    design = example("4x1-r4")
    usual = summary(design)["fer_uncertainty_db"]
    assert summary(example("cliff-4x1"))["fer_uncertainty_db"] > 5 * usual
    assert summary(design, model="mean")["fer_uncertainty_db"] > 2 * usual
    table = evo.TransferTable.of(design.code)
    few = evo.TransferTable(table.data.assign(frame_errors=(table.data.frame_errors > 0) * 1), table.info)
    assert summary(design, table=few)["fer_uncertainty_db"] > math.hypot(usual, 0.07)
    assert math.isinf(summary(design.replace(layers=6))["fer_uncertainty_db"])


def test_a_wide_uncertainty_never_goes_without_a_warning():
    found = [summary(short(powers=[1, ratio, ratio**2], feedback="decoder")) for ratio in (1.7, 1.85, 2, 2.3, 4)]
    wide = [each for each in found if each["fer_uncertainty_db"] > 0.25]
    assert 0 < len(wide) < len(found)
    assert all(each["warnings"] for each in wide)


def test_with_a_target_for_each_layer_the_strict_one_is_doubted():
    best = evo.optimize(short(tx_antennas=1, channel="awgn", code="nr-ldpc"), [0.1, 1e-9])
    assert best.uncertainty_db > 0.25
    assert any("unmeasured tail" in warning for warning in best.warnings)


def test_ber_has_a_finite_uncertainty_even_above_a_floor_in_fer():
    found = summary(short(powers=[1, 1.2, 1.5]), ber=True, target=1e-2)
    assert math.isfinite(found["ber_uncertainty_db"])


def stack(draws, seed):
    gains = np.random.default_rng(seed).standard_normal((draws, 1, 2)).view(complex)
    return short(tx_antennas=1, powers=[1], channel=evo.channels.Measured(gains))


def test_a_stack_is_as_uncertain_as_the_count_of_its_failing_draws():
    # 100 of 10,000 draws fail, so ln FER has a standard error of 0.1, and Rayleigh fading takes 4.34 dB for a neper.
    sizes = [summary(stack(10_000, seed))["fer_uncertainty_db"] for seed in range(30)]
    assert sizes == pytest.approx([1.645 * 0.1 * 4.34] * 30, rel=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_the_few_worst_draws_of_a_stack_are_not_lost(seed):
    curve = evo.assess(stack(20_000, seed), [30, 35, 40, 45])
    assert curve.outage[0] > 0
    assert (curve.sfer >= curve.outage * (1 - 1e-6)).all()


def test_a_flat_curve_gets_a_range_of_rates_that_holds_the_link():
    _, settings, _, fer = next(case for case in HARD_CASES if case[0] == "Three users, flat fading" and case[2] == 22)
    found = summary(evo.Design(**settings), target=fer)
    low, high = found["fer_range"]
    assert low < evo.assess(evo.Design(**settings), 22).fer[0] < high < 5 * low
    assert any("anywhere from" in warning for warning in found["warnings"])


def test_the_floor_of_silent_relays_adds_no_doubt():
    def design(probability):
        relays = {"fading": "relay", "active_probability": probability}
        return evo.Design(tx_antennas=4, channel=relays, code={"info_bits": 512})

    assert summary(design(0.8))["fer_uncertainty_db"] < 2 * summary(design(1))["fer_uncertainty_db"]
