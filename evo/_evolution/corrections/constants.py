"""Every number in the model that is not derived. `make model` writes them; docs/corrections.md says how."""

import json
from pathlib import Path
from typing import NamedTuple

PATH = Path(__file__).with_name("constants.json")


class Constants(NamedTuple):
    """Fitted to the corpus. A slope multiplies (γ/(1 + γ))²."""

    spread_gain: float  # On ln γ, from interference whose variance differs between symbols.
    spread_gain_slope: float
    kurtosis_gain: float  # On ln γ, from interference that is flatter than a Gaussian.
    kurtosis_gain_slope: float
    spread_excess_slope: float  # On ln of the factor by which the LLRs are too large, from the same two.
    kurtosis_excess: float
    kurtosis_excess_slope: float
    excess_growth: float  # How much a decoder that is far from done magnifies that factor.
    lag: float  # The share of a step that a decoder loses, for the share of γ that its older messages lacked.


class Errors(NamedTuple):
    """Standard errors of the model, fitted to the corpus. All but the last are in dB of γ."""

    always: float
    of_few_streams: float  # Where a tunnel magnifies it, times the code's γ over the interferers that a bit averages.
    of_floor: float  # In ln of an error rate that is all floor.


_SAVED = json.loads(PATH.read_text())
CONSTANTS = Constants(**_SAVED["constants"])
ERRORS = Errors(**_SAVED["errors"])
GAUSSIAN = Constants._make([0.0] * len(CONSTANTS))  # The paper's assumptions.


def without_few_interferers(constants: Constants) -> Constants:
    return GAUSSIAN._replace(excess_growth=constants.excess_growth, lag=constants.lag)
