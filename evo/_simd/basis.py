"""A basis for the receive antennas in which single precision can null a signal far above the noise.

In the antennas' own basis, a strong signal fills every entry of the covariance, and rounding hides what lies 60 dB
below it. Along the covariance's own axes, each entry is only as large as the signals that reach it. White noise stays
white, so a receiver finds the same LLRs in either.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Where powers lie further apart than this, rounding would show in the antennas' own basis.
WIDEST_PLAIN_RATIO = 1e4


def to_principal_axes(columns: NDArray[Any]) -> NDArray[Any]:
    """From `(..., dimensions, streams)`, the unitary matrices that put the strongest direction first."""
    exact = columns.astype(np.result_type(columns, np.float64))
    _, vectors = np.linalg.eigh(exact @ exact.conj().mT)
    return np.asarray(vectors[..., ::-1].conj().mT)
