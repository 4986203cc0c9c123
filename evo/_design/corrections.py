"""The corrections of the link, each with the designs that it touches.

Saved counts are found by a hash of their design. A correction adds a mark to that hash wherever it changed the law of
the counts, so that those from before it stay in their file, and are never added to. CHANGELOG.md describes each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from evo._design.idm import Idm
from evo._design.scheme import Scheme
from evo._estimators.own import OwnEstimator
from evo._laws.gaussian import GaussianLaw
from evo._settings import identity
from evo.channels import Correlated
from evo.channels._line_of_sight import SteeredLaw
from evo.codes import NrLdpc

_HIGH_RATE = 0.8  # Part of the stored format.


def _split(idm: Idm) -> str | None:
    """Superposition gives each antenna a section that suits the code."""
    return idm.split if idm.transmitter.sections > 1 and idm.split == "sections" else None


def _order(idm: Idm) -> list[int] | None:
    """The receiver's order of layers counts the mean gains of a fixed or measured channel."""
    listed = idm.transmitter.listed
    return listed.tolist() if (listed != np.argsort(-idm.received_powers, kind="stable")).any() else None


def _spreading_signs(idm: Idm) -> bool:
    return bool(idm.transmitter.is_spread.any())


def _stream_signs(idm: Idm) -> bool:
    """A sign is lost in fading that gives each antenna, in each round, a phase of its own."""
    channel, signs = idm.channel, idm.transmitter.stream_signs
    is_scatter = isinstance(idm.law, GaussianLaw) and not idm.law.moments.line_of_sight
    are_tied = isinstance(channel, Correlated) and (channel.tx_correlation or channel.model not in (None, "low"))
    antennas_show = (signs[:, 0] < 0).any() and (are_tied or not is_scatter)
    rounds_show = (signs[..., 0] < 0).any() and (idm.topology.path_gains_after is not None or not is_scatter)
    return bool(antennas_show or rounds_show)


def _lines_of_sight(idm: Idm) -> bool:
    """Each user's own phases matter where a receiver hears several users, or has to estimate them."""
    is_drawn = isinstance(idm.law, SteeredLaw) and idm.law.matrix is None
    return is_drawn and bool(idm.system.observation.is_estimated or (idm.topology.senders > 1 and idm.turns == 1))


def _unsent_bits(idm: Idm) -> bool:
    """A decoder goes on while bits that are not sent are in doubt. That shows only in these codes."""
    return any(isinstance(code, NrLdpc) and code.rate > _HIGH_RATE for code in idm.transmitter.codes)


# Each gives its mark, or nothing for a design that it does not touch. Names and marks are part of the stored format.
CORRECTIONS: dict[str, Callable[[Idm], object]] = {
    "split": _split,
    "order": _order,
    "spreading_signs": _spreading_signs,
    "stream_signs": _stream_signs,
    "lines_of_sight": _lines_of_sight,
    "unsent_bits": _unsent_bits,
}


def unmarked(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in CORRECTIONS}


def identity_of_counts(scheme: Scheme) -> dict[str, Any]:
    """Plain data that is equal only for designs whose counts may be added."""
    if not isinstance(scheme, Idm):
        return dict(identity(scheme))
    marks = {name: mark_of(scheme) for name, mark_of in CORRECTIONS.items()}
    if isinstance(scheme.estimator, OwnEstimator):
        # What it does may rest on more than its source and attributes show, such as a global.
        sent = scheme.transmitter
        marks["response"] = scheme.estimator.response(scheme.rx_antennas, sent.antenna.size // scheme.turns, sent.axes)
    return unmarked(identity(scheme)) | {name: mark for name, mark in marks.items() if mark}
