"""The corpus of simulated designs, and how a prediction is scored against it.

`benchmarks/corpus_curves.py` makes the file. A case is judged at the last point of its curve, which lies near its
target. If the link never met the target, that point is on its floor, and only the factor has meaning.
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

import evo
from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._prediction.prediction import Prediction

PATH = Path(__file__).with_name("corpus.jsonl")
ALLOWED_DB, ALLOWED_FACTOR = 0.3, 1.5


class Gap(NamedTuple):
    """Both are positive where the prediction is optimistic."""

    db: float  # Simulated less predicted Eb/N0, at the simulated FER.
    log_factor: float  # ln of simulated over predicted FER, at the simulated Eb/N0.

    @property
    def is_allowed(self):
        return abs(self.db) <= ALLOWED_DB or abs(self.log_factor) <= math.log(ALLOWED_FACTOR)


def cases(path=PATH):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def prediction_of(case, constants=None):
    idm = scheme_of(evo.Design(**case["design"]))
    return Prediction(idm, Decoders.of(idm.system).for_system(idm.system, constants=constants))


def simulated_fer(point):
    """Where no error was seen, or nothing else, half way to the limit stands in."""
    return min(point["fer"] or point["fer_high"] / 2, (1 + point["fer_low"]) / 2)


def gap(case, prediction):
    ebn0_db, fer = case["curve"][-1]["ebn0_db"], simulated_fer(case["curve"][-1])
    log_factor = math.log(fer / max(prediction.rate(ebn0_db, "fer"), 1e-30))
    return Gap(ebn0_db - prediction.required_ebn0_db(fer, "fer"), log_factor)
