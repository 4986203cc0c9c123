"""The kernel's scratch space. A *branch* is one stream of a layer in one round."""

import math
from itertools import accumulate
from typing import NamedTuple

from evo._evolution.plan import Sizes
from evo._simd import Array, Lanes, Record, Records


class Layer(Record):
    """The fields of a `State`, and then its power and those of a `reference.Frame`."""

    gamma: Lanes
    variance: Lanes
    progress: Lanes
    error: Lanes
    factor: Lanes
    power: Lanes
    offset: Lanes
    rounds_sent: Lanes
    is_unknown: Lanes


class Residual(Record):
    """What a branch leaves uncancelled, as in `filtering.Residual`, and what it keeps for the next iteration."""

    variance: Lanes
    mse: Lanes
    cancelled: Lanes
    of_bit: Lanes
    spread: Lanes  # At unit power.
    kurtosis: Lanes
    share: Lanes  # Of its bits' SNR.
    log_c: Lanes  # Where Newton's method last ended, for estimated gains.


class Copies(Record):
    """A branch of the layer in hand, as in `reference.Copies`."""

    snr: Lanes
    scale: Lanes
    worth: Lanes
    sum_of_weights: Lanes  # Of the resources, in the scale.
    side_snr: Lanes
    sections_gamma: Lanes
    first_term: Lanes
    second_term: Lanes
    third_term: Lanes

    @property
    def terms(self) -> tuple[Lanes, ...]:
        return self.first_term, self.second_term, self.third_term

    @terms.setter
    def terms(self, values: tuple[Lanes, ...]) -> None:
        self.first_term, self.second_term, self.third_term = values


class Output(Record):
    """Such a branch on one resource, as in `filtering.Output`."""

    snr: Lanes
    scale: Lanes
    phase_error: Lanes


class Moments(Record):
    """Of what one antenna leaves: see `few_interferers`."""

    spread: Lanes
    kurtosis: Lanes


class Channel(NamedTuple):
    """Gains are `(resources, antennas, dimensions, 2)`, without the layers' amplitudes. Noise is in one dimension."""

    gains: Array
    noise: Lanes
    believed_gains: Array
    noise_rise: Array  # On each resource: the noise that is believed, over the true.
    is_estimated: bool

    def believed_noise(self, resource: int) -> Lanes:
        return self.noise * self.noise_rise[resource] if self.is_estimated else self.noise


class Interference(NamedTuple):
    covariance: Array  # (resources, 2, dimensions, dimensions): as it is believed, and how far the true one exceeds it.
    moments: Records[Moments]  # (rounds, antennas)


class Memory:
    """Views of the scratch space. The interference is kept in sums that only add, so no weak layer is rounded away."""

    def __init__(self, sizes: Sizes, dimensions: int, is_estimated: bool, scratch: Array) -> None:
        self.sizes = sizes
        self.dimensions = dimensions
        shapes = _shapes(sizes, dimensions, is_estimated)
        *starts, end = accumulate(map(math.prod, shapes.values()), initial=0)
        part = {name: scratch.after(start).reshape(*shapes[name]) for name, start in zip(shapes, starts, strict=True)}
        self.gains = part["gains"]
        self.estimates = part["estimates"]
        self.noise_rise = part["noise_rise"]
        self.of_layer = part["of_layer"]  # Each layer's interference.
        self.from_layer_on = part["from_layer_on"]  # That of layer k and all after it, as the iteration began.
        self.of_earlier = part["of_earlier"]  # The noise, and the layers that have had their turn in this iteration.
        self.layers = Records(Layer, part["layers"])
        self.residuals = Records(Residual, part["residuals"])
        self.copies = Records(Copies, part["copies"])
        self.outputs = Records(Output, part["outputs"])
        self.moments = Records(Moments, part["moments"])  # With the layer in hand, and without it.
        self.spare = scratch.after(end)

    def interference(self, cells: Array) -> Interference:
        """Of one of those sums."""
        sizes = self.sizes
        covariance = cells.reshape(sizes.rounds * sizes.resources, 2, self.dimensions, self.dimensions)
        moments = cells.after(covariance.size).reshape(sizes.rounds, sizes.discrete, 2)
        return Interference(covariance, Records(Moments, moments))


def scratch_rows(sizes: Sizes, dimensions: int, is_estimated: bool) -> int:
    return sum(map(math.prod, _shapes(sizes, dimensions, is_estimated).values()))


def _shapes(sizes: Sizes, dimensions: int, is_estimated: bool) -> dict[str, tuple[int, ...]]:
    layers, streams, rounds, resources, antennas, discrete = sizes
    cells = 2 * rounds * (resources * dimensions**2 + discrete)
    return {
        "gains": (rounds * resources, antennas, dimensions, 2),
        "estimates": (rounds * resources * is_estimated, antennas, dimensions, 2),
        "noise_rise": (rounds * resources * is_estimated,),
        "of_layer": (layers, cells),
        "from_layer_on": (layers + 1, cells),
        "of_earlier": (cells,),
        "layers": (layers, len(Layer.fields)),
        "residuals": (layers, rounds, streams, len(Residual.fields)),
        "copies": (rounds, streams, len(Copies.fields)),
        "outputs": (resources * is_estimated, streams, len(Output.fields)),
        "moments": (2, discrete, len(Moments.fields)),
    }
