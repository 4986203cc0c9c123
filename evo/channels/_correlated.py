"""Rayleigh fading on correlated or unequal antennas."""

from numbers import Real as Number
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from evo._arrays import Complexes
from evo._laws.gaussian import GaussianLaw
from evo._laws.law import Antennas, Law
from evo._settings import Real
from evo.channels._multipath import Scattering
from evo.channels._numbers import Rows, as_matrix, as_rows

_MAX_PAIRS = 128
_LEAST_GAIN = 1e-6
_ROUNDING = 1e-3  # Matrices are often copied with three or four digits.
# The correlation between the outermost antennas of the transmitter and of the receiver. It is the same for the
# downlink (3GPP TS 36.101, annex B.2.3) and the uplink (TS 36.141, annex B.5).
_MODELS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}


def _correlation(value: object) -> float | Rows:
    if not isinstance(value, list | tuple):
        try:
            number = float(value) if isinstance(value, Number | str) and not isinstance(value, bool) else -1.0
        except ValueError:
            number = -1.0
        if not 0 <= number <= 0.999:
            raise ValueError(f"give a number from 0 to 0.999, or a matrix, not {value!r:.60}; for a name, use `model`")
        return number
    rows = as_rows(value, "correlation")
    if {len(row) for row in rows} != {len(rows)}:
        raise ValueError("the matrix must be square, with a row and a column for each antenna")
    matrix = as_matrix(rows)
    if abs(matrix - matrix.conj().T).max() > _ROUNDING:
        raise ValueError("the matrix must be Hermitian: entry (j, i) is the conjugate of entry (i, j)")
    if abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise ValueError("the matrix must have ones on its diagonal; put unequal powers in mean_gains")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise ValueError(f"the matrix is not positive semidefinite: it has the eigenvalue {least:.3g}")
    return rows


class Correlated(Scattering):
    """Rayleigh fading in the Kronecker model: E[a(r, i)·a(s, j)*] = R_rx(r, s)·R_tx(i, j).

    So E[AᴴA] is proportional to the conjugate of R_tx. Sionna's is proportional to R_tx itself, so conjugate a
    complex matrix that comes from there.

    A correlation is a matrix, complex if need be, or a number c that stands for c^|i − j|. Or give 3GPP's `model`,
    "low", "medium" or "high"; "medium" has 0.3 between the outermost transmit antennas, and 0.9 at the receiver.
    `mean_gains` is E|a|² for each transmit antenna. It is not scaled to a mean of 1, and 0 is a silent antenna.

    >>> Correlated(tx_correlation=[[1, 0.5j], [-0.5j, 1]]).tx_correlation[0]
    (1.0, '0.5j')
    """

    fading: Literal["correlated"] = "correlated"
    tx_correlation: Annotated[float | Rows, BeforeValidator(_correlation)] = 0.0
    rx_correlation: Annotated[float | Rows, BeforeValidator(_correlation)] = 0.0
    mean_gains: tuple[Annotated[Real, Field(ge=0, le=1e6)], ...] | None = None
    model: Literal["low", "medium", "high"] | None = None

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model and (self.tx_correlation or self.rx_correlation):
            raise ValueError("model: sets both correlations; remove it, or them")
        if self.mean_gains is not None and max(self.mean_gains, default=0) < _LEAST_GAIN:
            raise ValueError(f"mean_gains: at least one must be {_LEAST_GAIN:g} or more")
        return self

    def __law__(self, antennas: Antennas) -> Law:
        if self.mean_gains is not None and len(self.mean_gains) != antennas.tx:
            remedy = "; for users that differ, give path_gains_db" * (antennas.users > 1)
            raise ValueError(f"mean_gains: give one for each of the {antennas.tx} transmit antennas{remedy}")
        if antennas.rx * antennas.tx > _MAX_PAIRS:
            raise ValueError(f"fading: 'correlated' takes at most {_MAX_PAIRS} antenna pairs; use fewer")
        tx_root = np.sqrt(self.mean_gains or np.ones(antennas.tx))[:, None] * _root(self._matrix("tx", antennas.tx))
        return GaussianLaw(antennas, *self._scatter(antennas, np.kron(_root(self._matrix("rx", antennas.rx)), tx_root)))

    def _matrix(self, end: str, count: int) -> Complexes:
        given, apart = getattr(self, f"{end}_correlation"), abs(np.arange(count) - np.arange(count)[:, None])
        if self.model:
            return np.asarray(_MODELS[self.model][end == "rx"] ** ((apart / max(count - 1, 1)) ** 2))
        if isinstance(given, tuple):
            if len(given) != count:
                raise ValueError(f"{end}_correlation: has {len(given)} rows, but {end}_antennas is {count}")
            return as_matrix(given)
        if count == 1 and given:
            raise ValueError(f"{end}_correlation: there is only one antenna at that end; remove it")
        return np.asarray(given**apart)


def _root(matrix: Complexes) -> Complexes:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # Singular, or by rounding a little past that.
        values, vectors = np.linalg.eigh(matrix)
        return np.asarray(vectors * np.sqrt(values.clip(0)))
