"""A user's own estimator, on NumPy arrays, in the link and in the evolution. docs/estimators.md has the contract."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue, PrivateAttr

from evo._arrays import Complexes, Floats, Ints
from evo._errors import InputError
from evo._estimators.frames import Frames
from evo._estimators.messages import COPY_LLR_LIMIT, LLR_STEPS, MEAN_STEPS
from evo._own import call, copy_of, definition_of, definitions_of_parts, made_from, source_in
from evo._settings import Settings, digest
from evo._simd import LANES, LaneArray, ShortArray, from_lanes

_FAINTEST_GAIN = 1e-20  # A silent stream has this, so that an estimator need not guard against 0/0.
_LEAST_VARIANCE = 1e-12  # Likewise, a symbol that is known.
_HIGHEST_SNR = 1e30  # It still fits in float32. Any bit is sure long before.
_PROBED_SYMBOLS = 64  # In each frame of a probe. They give a mean square error to a few percent.
_GAINS_AT_ONCE = 2**18  # Whole frames are passed together, up to this many gains.


class OwnEstimator(Settings):
    """An object as it was when given, or the class `name` in the Python file at `path`, called with `arguments`."""

    family: Literal["python"] = "python"
    name: str
    path: Path | None = None
    arguments: dict[str, JsonValue] | None = None

    # Private attributes are pickled, so a worker needs no file.
    _given: object = PrivateAttr()
    _definition: str = PrivateAttr()

    @staticmethod
    def of(value: object) -> "OwnEstimator":
        if isinstance(value, OwnEstimator):
            return value
        if value is None:
            raise InputError("give the name of a built-in estimator, or an object of your own class")
        if isinstance(value, type):
            raise InputError(f"give an object, not its class; write {value.__name__}()")
        own = OwnEstimator(**value) if isinstance(value, Mapping) else OwnEstimator(value, name=type(value).__name__)
        if not own.has("estimate"):
            raise InputError(
                f"{own.name} has no method estimate(y, gains, noise_variance, mean, variance); add it, or give the "
                "name of a built-in estimator"
            )
        return own

    def __init__(self, given: object = None, /, **settings: Any) -> None:
        super().__init__(**settings)
        self._given = copy_of(given)
        if self.path is not None:
            vars(self)["path"] = self.path.expanduser().absolute()
            self._definition = source_in(self.path)
        elif given is None:
            raise InputError(f"path: missing; give the Python file that has the class {self.name}")
        else:
            self._definition = "\n".join([definition_of(self._given), *definitions_of_parts(self._given)])

    def __identity__(self) -> dict[str, Any]:
        return {"name": self.name, "definition": digest(self._definition), "arguments": json.dumps(self.arguments)}

    @cached_property
    def _original(self) -> object:
        """Only copies of it are called, so it need not be safe for threads."""
        return self._given if self.path is None else made_from(self._definition, self.path, self.name, self.arguments)

    def has(self, method: str) -> bool:
        return callable(getattr(self._original, method, None))

    def checked(self) -> "CheckedEstimator":
        return CheckedEstimator(copy_of(self._original))

    def response(self, rx: int, streams: int, axes: int) -> str:
        """A digest of what it makes of seeded input."""
        _, given = _probe(rx, streams, axes)
        found = self.checked().estimate(*given)
        return hashlib.sha256(np.array(found, np.complex64).tobytes()).hexdigest()[:16]

    def overstatement(self, rx: int, streams: int, axes: int) -> float:
        """The factor by which `snr` exceeds what `estimate` achieves on seeded input."""
        sent, (y, gains, noise_variance, mean, variance) = _probe(rx, streams, axes)
        z, _ = self.checked().estimate(y, gains, noise_variance, mean, variance)
        snr = self.checked().snr(gains, noise_variance, variance)
        return float(np.mean(snr * abs(z - sent) ** 2))


def _probe(rx: int, streams: int, axes: int) -> tuple[Complexes, tuple[Any, ...]]:
    """Symbols, and the arguments of `estimate` for them. The noise is high enough for their errors to be Gaussian."""
    rng = np.random.default_rng(0)
    parts = np.array([1, 1j] if axes == 2 else [1]) / np.sqrt(axes)
    shape = (LANES, _PROBED_SYMBOLS)
    rows = rx * 2 // axes
    half_llr = rng.normal(size=(*shape, streams, axes))
    sent = np.where(rng.uniform(-1, 1, half_llr.shape) < np.tanh(half_llr), 1, -1) @ parts
    mean = np.tanh(half_llr) @ parts
    gains = rng.normal(size=(*shape, rows, streams, axes)) @ parts
    noise_variance = rows * np.geomspace(10, 0.5, LANES)[:, None]
    noise = np.sqrt(noise_variance)[..., None] * (rng.normal(size=(*shape, rows, axes)) @ parts)
    y = (gains @ sent[..., None])[..., 0] + noise
    return sent, (y, gains, noise_variance, mean, 1 - abs(mean) ** 2)


class CheckedEstimator:
    """It gets arrays of its own, of full shape, and each result is checked."""

    def __init__(self, own: object) -> None:
        self._own = own

    def estimate(
        self, y: Complexes, gains: Complexes, noise_variance: Floats, mean: Complexes, variance: Floats
    ) -> tuple[Complexes, Floats]:
        gains, noise_variance, variance = _in_full(gains, noise_variance, variance)
        result = call(self._own, "estimate", y.copy(), gains, noise_variance, mean.copy(), variance)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(f"{type(self._own).__name__}.estimate must return the pair (z, snr)")
        z = self._checked("estimate", "z", result[0], mean.shape)
        snr = self._snr("estimate", result[1], mean.shape)
        if np.iscomplexobj(y) and not np.iscomplexobj(z):
            raise InputError(
                f"{type(self._own).__name__}.estimate returned a real z for complex symbols; keep both axes"
            )
        return z, snr

    def snr(self, gains: Complexes, noise_variance: Floats, variance: Floats) -> Floats:
        gains, noise_variance, variance = _in_full(gains, noise_variance, variance)
        return self._snr("snr", call(self._own, "snr", gains, noise_variance, variance), variance.shape)

    def _snr(self, method: str, result: object, shape: tuple[int, ...]) -> Floats:
        snr = self._checked(method, "snr", result, shape)
        if (snr.real < 0).any() or (abs(snr.imag) > 1e-3 * snr.real).any():
            raise InputError(
                f"{type(self._own).__name__}.{method} returned an snr that is negative or complex; it is 1 over a "
                "variance, and not in dB"
            )
        return np.minimum(snr.real, _HIGHEST_SNR, dtype=float)

    def _checked(self, method: str, name: str, result: object, shape: tuple[int, ...]) -> NDArray[Any]:
        source = f"{type(self._own).__name__}.{method}"
        try:
            values = np.asarray(result)
        except ValueError:
            raise InputError(f"{source} returned {name} with rows of unequal length; give shape {shape}") from None
        if values.shape != shape or values.dtype.kind not in "iufc":
            raise InputError(
                f"{source} returned {name} as {values.dtype} of shape {values.shape}; give numbers of shape {shape}, "
                "which is (..., streams)"
            )
        if not np.isfinite(values).all():
            raise InputError(f"{source} returned NaN or infinity in {name}; guard its divisions, or clip it")
        return values


def _in_full(gains: Complexes, noise_variance: Floats, variance: Floats) -> tuple[Complexes, Floats, Floats]:
    """New arrays, all with the same leading axes."""
    leading = np.broadcast_shapes(gains.shape[:-2], variance.shape[:-1])
    return (
        np.broadcast_to(gains, (*leading, *gains.shape[-2:])) + _FAINTEST_GAIN,
        np.broadcast_to(noise_variance, leading).astype(float),
        np.maximum(np.broadcast_to(variance, (*leading, variance.shape[-1])), _LEAST_VARIANCE),
    )


class OwnInTheLink:
    """Between the link's real streams in lanes, and the user's symbols. A complex symbol has two such `axes`."""

    def __init__(self, own: OwnEstimator, axes: int, resource: Ints, frames: Frames, is_parallel: bool) -> None:
        self._own = own.checked()
        self._axes = axes
        self._resource = resource
        self._frames = frames
        self._is_parallel = is_parallel
        layers, _, streams, _, _ = frames.columns.shape
        shape = (LANES, len(resource), layers, streams)
        self._means = np.zeros(shape, np.float32)
        self._variances = np.ones(shape, np.float32)
        self._z = np.zeros(shape, np.float32)
        self._snr = np.zeros(shape, np.float32)

    def begin_iteration(self, is_new: LaneArray) -> None:
        self._means[is_new > 0] = 0
        self._variances[is_new > 0] = 1
        if self._is_parallel:
            self._estimate_all()

    def estimate(self, layer: int, llr: ShortArray, likelihoods: LaneArray | None = None) -> None:
        if not self._is_parallel:
            self._estimate_all()
        snr = np.moveaxis(self._snr[:, :, layer], 0, -1)
        z = np.moveaxis(self._z[:, :, layer], 0, -1)
        if likelihoods is None:
            llr[:] = np.rint(LLR_STEPS * np.clip(2 * snr * z, -COPY_LLR_LIMIT, COPY_LLR_LIMIT))
        else:
            likelihoods[:] = np.stack([snr * z, snr], axis=2).reshape(likelihoods.shape)

    def feed_back(self, layer: int, means: ShortArray, variances: LaneArray | None = None) -> None:
        mean = from_lanes(means) / MEAN_STEPS
        self._means[:, :, layer] = mean
        self._variances[:, :, layer] = 1 - mean**2 if variances is None else from_lanes(variances).reshape(mean.shape)

    def _estimate_all(self) -> None:
        received, columns, noise = (from_lanes(each) for each in self._frames[:3])
        layers, resources, streams, dimensions = columns.shape[1:]
        occupied = np.flatnonzero(columns.any(axis=(1, 2, 3, 4)))
        step = max(_GAINS_AT_ONCE // (self._means[0].size * dimensions), 1)
        for start in range(0, len(occupied), step):
            lanes = occupied[start : start + step]
            # Each of a symbol's axes has unit energy in the link, and its first has the column of the gain itself.
            first_axes = columns[lanes, :, :, :: self._axes].transpose(0, 2, 4, 1, 3)
            gains = self._of_antennas(first_axes.reshape(len(lanes), resources, dimensions, -1), 2) * self._axes**0.5
            by_axis = (len(lanes), len(self._resource), -1, self._axes)
            mean = self._means[lanes].reshape(by_axis) @ [1.0, 1j][: self._axes] / self._axes**0.5
            variance = self._variances[lanes].reshape(by_axis).mean(axis=-1, dtype=float)
            y = self._of_antennas(received[lanes], 2)

            z, snr = self._own.estimate(y, gains[:, self._resource], self._axes * noise[lanes], mean, variance)
            parts = np.stack([z.real, z.imag][: self._axes], axis=-1)
            self._z[lanes] = self._axes**0.5 * parts.reshape(len(lanes), -1, layers, streams)
            self._snr[lanes] = snr.repeat(self._axes, axis=-1).reshape(len(lanes), -1, layers, streams)

    def _of_antennas(self, dimensions: Floats, axis: int) -> Complexes:
        """From the real parts, and then the imaginary ones. Real symbols keep them apart, as twice the antennas."""
        real, imaginary = np.split(dimensions.astype(float), 2, axis)
        return real + 1j * imaginary if self._axes == 2 else np.concatenate([real, imaginary], axis)
