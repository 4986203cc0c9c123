"""Fit the model's constants to the corpus, and score it on the third that is set aside. See docs/accuracy.md."""

import json
import math
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from common import ROOT, main, row, table
from scipy.optimize import least_squares, minimize

import evo
from evo._design import scheme_of
from evo._design.analysable import has_analysis
from evo._evolution.corrections import constants as saved
from evo._evolution.corrections.constants import Constants, Errors
from evo._fading.average import Average, average_over
from evo._fading.ensemble import Ensemble
from evo._fading.sampling import ray_counts
from evo._prediction.error_budget import NINE_IN_TEN
from evo._prediction.uncertainty import Uncertainty
from evo._progress import Progress

sys.path.append(str(ROOT / "tests"))
import corpus
from designs import HARD_CASES, LINK_REFERENCE, REFERENCE, example

# A change in each constant that moves the error rates well clear of a small sample's steps.
STEPS = Constants(0.2, 1.0, 0.04, 0.2, 1.0, 0.08, 0.3, 0.2, 0.3)
WIDEST_FLOOR_ERROR = 0.5
CLIFF = 0.25  # In ln FER, for all those changes together.
TOLERATED_DB, TOLERATED_SHARE = 0.04, 0.02  # A case's misfit is counted in these, with its own standard error.


def worked_through(function: Callable[[dict], Any], cases: list[dict]) -> list:
    """On all cores."""
    results = []
    with Progress("Predicting the corpus") as bar, ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case, result in zip(cases, pool.map(function, cases), strict=True):
            results.append(result)
            bar.update(len(results) / len(cases), case["name"])
    return results


def standard_error(case: dict) -> float:
    point = case["curve"][-1]
    return (point["fer_high"] - point["fer_low"]) / 4 / corpus.simulated_fer(point)


def linearised(case: dict, constants: Constants) -> np.ndarray:
    """The misfit in ln FER that is tolerated, the misfit itself, and its change for a step in each constant."""
    prediction, point = corpus.prediction_of(case, constants), case["curve"][-1]
    idm, ebn0_db, fer = prediction.design, point["ebn0_db"], corpus.simulated_fer(point)
    most = 8192 if not idm.law.fades else min(4 * ray_counts(idm.system)[1], 8192)

    def log_rate(changed: Constants, rays: int, guide: Average | None = None) -> tuple[float, Average]:
        sample = Ensemble.sampled(idm.system, prediction.decoders.for_system(idm.system, constants=changed), rays)
        roughness = 1 if rays > 512 else 0.25
        average = average_over(sample.seeking_floors(), lambda outcome: outcome.score("fer")[:, None], roughness, guide)
        return math.log(average(ebn0_db)[0] + fer / 50), average  # A rate of zero must not decide the fit.

    def slopes_on(rays: int) -> np.ndarray:
        rates = [log_rate(Constants._make(each), rays, average)[0] for each in constants + np.diag(STEPS)]
        return np.subtract(rates, log_rate(constants, rays, average)[0])

    whole, average = log_rate(constants, most)
    # Near a cliff a few rays decide the rate. It also turns on the smallest change in the model, so less is asked.
    if np.linalg.norm(slopes := slopes_on(256)) > CLIFF or not idm.law.fades:
        slopes = slopes_on(min(most // 2, 2048))
    in_db, on_a_cliff = TOLERATED_DB / average.db_per_neper(ebn0_db, 0), 0.06 * np.linalg.norm(slopes)
    tolerated = math.hypot(in_db, TOLERATED_SHARE, on_a_cliff, standard_error(case))
    return np.r_[tolerated, math.log(1.02 * fer) - whole, slopes]


def write(**parts: Constants | Errors) -> None:
    rounded = {
        name: {key: round(float(value), 3) for key, value in part._asdict().items()} for name, part in parts.items()
    }
    saved.PATH.write_text(json.dumps(json.loads(saved.PATH.read_text()) | rounded, indent=1) + "\n")
    print(rounded)


def fit() -> None:
    """Damped Gauss-Newton steps from today's constants, for as long as they lower the misfit by a hundredth.

    Designs with pilots, or with no interference, are left out.
    """
    constants, least, tolerated = saved.CONSTANTS, math.inf, None
    cases = [c for c in corpus.cases() if not c["is_set_aside"] and "pilots" not in c["design"] and has_interference(c)]
    while True:
        rows = np.array(worked_through(partial(linearised, constants=constants), cases))
        tolerated = rows[:, :1] if tolerated is None else tolerated  # Kept, so that no step gains by widening it.
        rows = rows[:, 1:] / tolerated
        misfit = np.sum(np.hypot(1, rows[:, 0]) - 1)
        print(f"The misfit is {misfit:.1f} over {len(rows)} designs", flush=True)
        if misfit > 0.99 * least:
            return
        write(constants=constants)
        step = least_squares(
            lambda x, r=rows: np.r_[r[:, 0] - r[:, 1:] @ x, 2 * x], np.zeros(len(STEPS)), loss="soft_l1"
        )
        constants, least = Constants._make(constants + step.x * STEPS), misfit


def has_interference(case: dict) -> bool:
    design = evo.Design(**case["design"])
    return has_analysis(design) and scheme_of(design).system.receivers[0].hears.antenna.size > 1


def judgement(case: dict) -> dict:
    prediction, point = corpus.prediction_of(case), case["curve"][-1]
    uncertainty = Uncertainty(prediction, min(corpus.simulated_fer(point), 0.9))
    terms, is_warned = uncertainty.terms("fer", point["ebn0_db"]), bool(uncertainty.warnings("fer"))
    return {"case": case, "gap": corpus.gap(case, prediction), "terms": terms, "is_warned": is_warned}


@cache
def judged(is_set_aside: bool) -> list[dict]:
    return worked_through(judgement, [case for case in corpus.cases() if case["is_set_aside"] == is_set_aside])


def errors() -> None:
    """The likeliest standard errors under a law with heavy tails, widened to hold nine in ten of each kind."""
    results = judged(False)
    misses, noise = np.array([(each["gap"].log_factor, standard_error(each["case"])) for each in results]).T

    def deviations(errors: np.ndarray) -> np.ndarray:
        return np.array([each["terms"].total(Errors._make(errors)) for each in results])

    def surprise(logs: np.ndarray) -> float:
        spread = np.hypot(deviations(np.exp(logs)), noise)
        return float(np.sum(np.log(spread) + 2.5 * np.log1p((misses / spread) ** 2 / 4)))

    found = np.exp(minimize(surprise, np.log(np.full(len(saved.ERRORS), 0.03)), method="Nelder-Mead").x)
    on_a_floor = np.array([each["terms"].of_model.of_floor > 0.5 for each in results])
    is_warned = np.array([each["is_warned"] for each in results])
    is_last = np.arange(len(found)) == len(found) - 1
    # Most warnings are of floors, so their own term is widened first, as far as is plausible.
    for group, widened in ((~is_warned, ~is_last), (on_a_floor, is_last), (is_warned, is_last), (is_warned, True)):
        while np.mean((abs(misses) <= NINE_IN_TEN * deviations(found))[group]) < 0.9:
            if widened is is_last and found[-1] > WIDEST_FLOOR_ERROR:
                break
            found = np.where(widened, 1.03 * found + 1e-4, found)
    write(errors=Errors._make(found))


def gaps() -> None:
    results = judged(True)
    table(
        "Family",
        "Designs",
        "On a floor",
        "Median gap",
        "Median size",
        "Within 0.15 dB",
        "Within 0.3 dB or 1.5×",
        "Within the uncertainty",
    )
    families = dict.fromkeys(each["case"]["name"].split("-")[0] for each in results)
    groups = {name: [each for each in results if each["case"]["name"].startswith(name)] for name in families}
    for name, group in (
        groups | {"**All**": results, "Warned": [each for each in results if each["is_warned"]]}
    ).items():
        gaps_db = np.array([each["gap"].db for each in group if each["case"]["is_reached"]] or [math.nan])
        covered = sum(abs(each["gap"].log_factor) <= NINE_IN_TEN * each["terms"].total() for each in group)
        reached, allowed = (
            sum(each["case"]["is_reached"] for each in group),
            sum(each["gap"].is_allowed for each in group),
        )
        sizes = (
            f"{np.median(gaps_db):+.3f}",
            f"{np.median(abs(gaps_db)):.3f}",
            f"{np.sum(abs(gaps_db) <= 0.15)} of {reached}",
        )
        row(name, len(group), len(group) - reached, *sizes, allowed, covered)
    table("Outside 0.3 dB and 1.5×", "Simulated FER", "Gap", "Simulated over predicted", "Stated factor", "Warned")
    for each in results:
        if not (gap := each["gap"]).is_allowed:
            factors = (
                f"{math.exp(min(value, 50)):.2g}" for value in (gap.log_factor, NINE_IN_TEN * each["terms"].total())
            )
            fer, gap_db = each["case"]["curve"][-1]["fer"], f"{gap.db:+.2f}" if each["case"]["is_reached"] else "floor"
            row(each["case"]["name"], f"{fer:.2g}", gap_db, *factors, "yes" if each["is_warned"] else "")


def references() -> None:
    """Designs outside the corpus, with rates from an independent prototype, or for the hard cases from the link."""
    table("Published design", "FER: reference", "`assess`", "SFER: reference", "`assess`")
    for name, reference in REFERENCE.items():
        found = evo.assess(example(name), 10).attrs["summary"]
        row(example(name).label, reference["fer"], found["fer_ebn0_db"], reference["sfer"], found["sfer_ebn0_db"])
    table("Design", "Eb/N0", "FER", "The model", "Gap", "Range", "Warned")
    linked = [
        (", ".join(f"{key} = {value}" for key, value in each.items() if key not in ("code", "powers")), each, at, fer)
        for each, at, fer, _ in LINK_REFERENCE
    ]
    for name, settings, ebn0_db, fer in [*linked, *HARD_CASES]:
        prediction = corpus.prediction_of({"design": settings})
        rate, uncertainty = prediction.rate(ebn0_db, "fer"), Uncertainty(prediction, min(fer, 0.9))
        factor = math.exp(min(NINE_IN_TEN * uncertainty.terms("fer", ebn0_db).total(), 50))
        gap_db = ebn0_db - prediction.required_ebn0_db(fer, "fer") if ebn0_db < 30 else math.inf
        cells = (
            f"{rate:.3g}",
            f"{gap_db:+.2f}" if math.isfinite(gap_db) else "floor",
            f"{rate / factor:.2g} to {min(rate * factor, 1):.2g}",
        )
        row(name, f"{ebn0_db:g}", f"{fer:.3g}", *cells, "yes" if Uncertainty(prediction, 1e-2).warnings("fer") else "")


if __name__ == "__main__":
    main(__doc__, fit, errors, gaps, references)
