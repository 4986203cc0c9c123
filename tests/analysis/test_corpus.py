"""A sample of the corpus, so that a change which spoils the model fails here. `make model` scores it all."""

import math

import corpus
import numpy as np
import pytest
from designs import HARD_CASES

from evo._evolution.corrections.constants import GAUSSIAN
from evo._montecarlo.runner import RunOptions
from evo._prediction.anchoring import anchored
from evo._prediction.error_budget import NINE_IN_TEN
from evo._prediction.uncertainty import Uncertainty

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def is_quick(case):
    """Its table is shipped, and its kernel is the one that most tests compile."""
    design = case["design"]
    return design.get("code") == {"info_bits": 512} and design.get("rx_antennas", 1) == 1 and "pilots" not in design


SAMPLE = [case for case in corpus.cases() if case["is_set_aside"] and is_quick(case)]


def test_the_corpus_is_whole():
    cases = corpus.cases()
    assert len({case["name"] for case in cases}) == len(cases) == 450
    assert sum(case["is_set_aside"] for case in cases) == 150


def test_designs_that_were_set_aside_are_predicted_within_their_uncertainty():
    sizes_db, covered = [], []
    for case in SAMPLE:
        gap, point = corpus.gap(case, prediction := corpus.prediction_of(case)), case["curve"][-1]
        terms = Uncertainty(prediction, min(corpus.simulated_fer(point), 0.9)).terms("fer", point["ebn0_db"])
        covered.append(abs(gap.log_factor) <= NINE_IN_TEN * terms.total())
        sizes_db += [abs(gap.db)] * case["is_reached"]
    assert len(sizes_db) >= 15
    assert np.median(sizes_db) < 0.1
    assert np.mean(covered) > 0.9 - 2.5 * math.sqrt(0.9 * 0.1 / len(covered))


MEASURED = {("Three users, three taps", 13), ("Two NR users, TDL-A", 14)}  # The model alone misses these stalls.


def hard_case(name, settings, ebn0_db, fer):
    is_measured = (name, ebn0_db) in MEASURED
    marks = [pytest.mark.slow] * ("NR" in name or is_measured)
    marks += [pytest.mark.with_trials] * is_measured
    return pytest.param(settings, ebn0_db, fer, is_measured, id=f"{name}, {ebn0_db}", marks=marks)


@pytest.mark.parametrize(("settings", "ebn0_db", "fer", "is_measured"), [hard_case(*case) for case in HARD_CASES])
def test_hard_cases_are_within_a_fifth_of_a_decibel_and_a_fifth_of_the_rate(settings, ebn0_db, fer, is_measured):
    prediction = corpus.prediction_of({"design": settings})
    if is_measured:
        prediction = anchored(prediction, 1e-2, "fer", RunOptions(progress=False), [ebn0_db])
    assert prediction.rate(ebn0_db + 0.2, "fer") / 1.2 < fer < 1.2 * prediction.rate(ebn0_db - 0.2, "fer")


CAUSES = {
    "baselines-55": "256-QAM's waterfall is narrower than BPSK's",
    "pilots-3": "one pilot leaves one block's estimate far off",
    "pilots-30": "so do too few pilots on two antennas",
    "retransmitted-31": "the second redundancy version cannot stand in for a faded first",
}


@pytest.mark.parametrize("name", CAUSES, ids=CAUSES.values())
def test_designs_that_one_cause_decides(name):
    case = next(case for case in corpus.cases() if case["name"] == name)
    assert abs(corpus.gap(case, corpus.prediction_of(case)).db) < 0.15


def test_the_floor_of_too_few_pilots_is_where_the_curve_ends():
    prediction = corpus.prediction_of({"design": next(case[1] for case in HARD_CASES if "pilots, TDL-A" in case[0])})
    assert prediction.rates.floor[0] == pytest.approx(prediction.rate(45, "fer"), rel=0.4)
    assert not prediction.stalls


def test_three_users_stall_because_their_interference_is_not_gaussian():
    _, settings, ebn0_db, fer = next(case for case in HARD_CASES if case[0].endswith("0.5 dB apart"))
    assert corpus.prediction_of({"design": settings}).rate(ebn0_db, "fer") == pytest.approx(fer, rel=0.2)
    assert corpus.prediction_of({"design": settings}, GAUSSIAN).rate(ebn0_db, "fer") < fer / 2
