"""Fitting a `Network` to the outcomes of frames, by maximum likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from evo._tables.surface.margin import INPUTS, SWEEPS, UNITS, Network, deviation_of, inputs_of
from evo._tables.surface.profile import GROUPS, Profile
from evo.codes._nr.block import LIFTINGS, Block, lifting_index

BATCH = 2048
PEAK_STEP = 6e-3
DECAY = 0.03  # Of the weights, for each unit of step.
LIFTING_PRIOR = 0.06  # The deviation of a lifting's own bias.
FLUKES = 3e-5  # The share of frames that no smooth curve is asked to explain.


class Frames(NamedTuple):
    inputs: np.ndarray
    lifting: np.ndarray
    needed: np.ndarray  # K/σ
    held: np.ndarray  # I/σ
    outcomes: np.ndarray  # `(frames, sweeps)`: +1 if decoded, and otherwise −1.

    @classmethod
    def of(cls, rows: np.ndarray) -> "Frames":
        """From the rows of `frames_of`, for one base graph."""
        parts = []
        for own in np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, 1]))):
            block = Block(int(own[0, 0]), int(own[0, 1]))
            profile = Profile(own[:, 5:].T.reshape(3, GROUPS, -1), own[:, 3], own[:, 4])
            deviation = deviation_of(block.info_bits, profile.unsettled(block))
            lifting = np.full(len(own), lifting_index(block.base_graph, block.info_bits))
            outcomes = np.where(own[:, 2:3] <= SWEEPS, 1, -1)
            sizes = block.info_bits / deviation, profile.information(block) / deviation
            parts.append([np.float32(each) for each in (inputs_of(block, profile), lifting, *sizes, outcomes)])
        inputs, lifting, *rest = map(np.concatenate, zip(*parts, strict=True))
        return cls(inputs, lifting.astype(int), *rest)

    def take(self, rows: np.ndarray) -> "Frames":
        return Frames._make(each.take(rows, axis=0) for each in self)


def loss_and_slopes(network: Network, frames: Frames) -> tuple[float, Network]:
    """The mean of −ln of the likelihood, and its gradient."""
    layers = [frames.inputs]
    shrinkings = []
    for weights in network[:2]:
        total = weights[0] + layers[-1] @ weights[1:]
        shrinkings.append(1 / np.sqrt(1 + total * total))
        layers.append(total * shrinkings[-1])
    last = network.last.reshape(-1, UNITS)
    outputs = network.of_lifting[frames.lifting] + (layers[-1] @ last.T).reshape(-1, len(SWEEPS), 2)
    gap, width = np.exp(outputs.transpose(2, 0, 1))
    z = (frames.held[:, None] - frames.needed[:, None] * (1 + gap)) / width

    # A frame that is far on the wrong side must still pull, so there the tail is that of a logistic curve.
    signed = frames.outcomes * z
    inside = np.clip(signed, -4, 8)
    log_likelihood = np.logaddexp(log_ndtr(inside), np.log(FLUKES))
    mills = np.exp(-inside * inside / 2 - log_likelihood) / np.sqrt(2 * np.pi)
    beyond = 1 + np.maximum(-4 - signed, 0)
    loss = np.mean(mills * np.log(beyond) - log_likelihood)
    by_z = np.float32(-frames.outcomes * mills / beyond / z.size)

    by_outputs = np.stack([-by_z * frames.needed[:, None] * gap / width, -by_z * z], axis=2).reshape(len(z), -1)
    of_lifting = np.transpose([np.bincount(frames.lifting, each, len(LIFTINGS)) for each in by_outputs.T])
    slopes = [(by_outputs.T @ layers[-1]).reshape(network.last.shape), of_lifting.reshape(network.of_lifting.shape)]
    by_layer = by_outputs @ last
    for index in (1, 0):
        by_total = by_layer * shrinkings[index] * shrinkings[index] * shrinkings[index]
        slopes.insert(0, np.vstack([by_total.sum(axis=0), layers[index].T @ by_total]))
        by_layer = by_total @ network[index][1:].T if index else None
    return float(loss), Network(*slopes)


def fit(frames: Frames, passes: int, rng: np.random.Generator) -> Network:
    """By Adam's method, on whitened inputs."""
    mean = frames.inputs.mean(axis=0, dtype=float)
    scale = frames.inputs.std(axis=0, dtype=float).clip(1e-3)
    variances, axes = np.linalg.eigh(np.cov(((frames.inputs[::7] - mean) / scale).T))
    whitening = np.float32(axes * (variances + 0.003) ** -0.35 / scale[:, None])
    frames = frames._replace(inputs=(frames.inputs - np.float32(mean)) @ whitening)

    shapes = (1 + INPUTS, UNITS), (1 + UNITS, UNITS), (len(SWEEPS), 2, UNITS), (len(LIFTINGS), len(SWEEPS), 2)
    sizes = 0.08, 0.12, 0.01, 0.0
    network = Network._make(
        np.float32(size * rng.standard_normal(each)) for size, each in zip(sizes, shapes, strict=True)
    )
    network.of_lifting[:] = -1.8, 0.6
    momenta, squares = ([np.zeros_like(each) for each in network] for _ in range(2))
    steps = passes * len(frames.inputs) // BATCH
    for step in range(steps):
        _, slopes = loss_and_slopes(network, frames.take(rng.integers(len(frames.inputs), size=BATCH)))
        own_bias = network.of_lifting - network.of_lifting.mean(axis=0)
        slopes.of_lifting[:] += own_bias / (LIFTING_PRIOR**2 * frames.outcomes.size)
        size = PEAK_STEP * min(step / 200, 1 - step / steps)
        for weights, slope, momentum, square in zip(network, slopes, momenta, squares, strict=True):
            momentum += 0.1 * (slope - momentum)
            square += max(0.005, 1 / (1 + step)) * (slope**2 - square)
            is_bias = weights is network.of_lifting
            weights -= size * (
                momentum / np.sqrt(square + 1e-12) * (0.2 if is_bias else 1) + (not is_bias) * DECAY * weights
            )

    first = whitening @ network.first[1:]
    return network._replace(first=np.float32(np.vstack([network.first[0] - mean @ first, first])))
