"""What a prediction averages."""

import numpy as np

from evo._arrays import Floats, from_db
from evo._fading.ensemble import Outcome

# Each layer's FER follows these, in the order of the design's powers.
FER, SFER, FER_FROM_TAIL, FIRST_LAYER = range(4)


def rate_columns(outcome: Outcome) -> Floats:
    sent = outcome.ensemble.system.transmitter
    models = outcome.ensemble.decoders.models
    measured_to = from_db([model.curves.measured_to_db for model in models])[sent.code]
    from_tail = outcome.error * ((outcome.state.gamma > measured_to) & (outcome.error < 1))
    summed = outcome.score("fer"), outcome.score("sfer"), from_tail.mean(axis=1)
    return np.vstack([*summed, sent.as_listed(outcome.error).T]).T
