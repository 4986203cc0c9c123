"""`transmit` and `receive`: the two ends of the link, on users' own arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evo._arrays import Complexes, Flags, Ints
from evo._design import Design
from evo._design.arrays import GivenChannels, idm_of, numbers
from evo._design.idm import Idm
from evo._design.refusals import check_link, check_transmitter
from evo._errors import InputError
from evo._estimators.frames import Frames
from evo._files import PathLike
from evo._laws.law import total_gain
from evo._link.modulator import modulator_of
from evo._link.placement import Placement, gain_control, noise_in_lanes
from evo._link.reception import batch_limit, decode, has_crc, needs_ideal_crc
from evo._simd import LANES, LaneArray, from_lanes, lane_array, to_lanes
from evo._system.system import Receiver


@dataclass(frozen=True, eq=False)
class Reception:
    """What `receive` made of each frame. The first two are shaped like the `bits` of `transmit`.

    Attributes:
        bits: The decided information bits.
        llr: Their posterior LLRs, ln P(bit 0)/P(bit 1).
        crc_passed: `(frames, layers)`: whether the receiver accepts each. None unless every layer's code has a CRC.

    >>> heard = receive(Design(tx_antennas=1, code={"info_bits": 40}), np.ones((5, 66, 1)), np.ones((5, 1, 1)), 0.1)
    >>> heard.bits.shape, heard.llr.shape
    ((5, 1, 40), (5, 1, 40))
    """

    __module__ = "evo"

    bits: Any
    llr: Any
    crc_passed: Flags | None = None


def transmit(design: Design | PathLike, bits: ArrayLike | Sequence[ArrayLike]) -> Complexes:
    """Encode, interleave, map and superimpose. Returns x as `(frames, symbols, antennas)`, over all users' antennas.

    x has the data symbols only, at a mean total power of 1, shared as the design's `powers` say. Users that take
    turns follow each other, and so do the rounds of HARQ, with every layer sent in each.

    Args:
        bits: 0 or 1, as `(frames, layers, info_bits)`, with the layers in the order of the design's powers. Where
            their sizes differ, a list with a `(frames, info_bits)` array for each.

    >>> x = transmit(Design(tx_antennas=2, code={"info_bits": 40}), np.zeros((5, 1, 40), int))
    >>> x.shape, float((abs(x) ** 2).sum(axis=2).mean().round(3))
    ((5, 66, 2), 1.0)
    """
    idm = idm_of(design)
    check_transmitter(idm)
    sent = idm.transmitter
    data = _joined(idm, bits)
    modulator = modulator_of(sent)
    streams = sent.antenna.shape[1]
    x = np.zeros((len(data), sent.rounds, idm.turns, sent.symbols, len(idm.sent_amplitudes)), complex)
    # Each antenna is heard by itself, through a gain of 1.
    apart = lane_array(1, streams * sent.axes, 2 * streams)
    everywhere = np.zeros(sent.rounds * sent.symbols, int)
    apart[0] = np.eye(2 * streams).reshape(2, streams, -1, 1)[: sent.axes].swapaxes(0, 1).reshape(-1, 2 * streams, 1)
    for start in range(0, len(x), LANES):
        signs = _signs(data[start : start + LANES])
        part = x[start : start + LANES]
        for layer, antennas in enumerate(sent.antenna):
            own = lane_array(len(everywhere), 2 * streams)
            modulator.superimpose(layer, signs, apart, everywhere, own)
            real, imaginary = np.split(
                from_lanes(own, len(part)).reshape(len(part), sent.rounds, sent.symbols, -1), 2, 3
            )
            amplitude = np.sqrt(idm.turns * sent.power[layer] / sent.axes) * sent.stream_signs[layer, :, None]
            part[:, :, sent.user[layer] % idm.turns][..., antennas] += amplitude * (real + 1j * imaginary)
    x *= idm.sent_amplitudes
    return x.reshape(len(x), sent.rounds * idm.turns * sent.symbols, x.shape[-1])


def receive(
    design: Design | PathLike,
    y: ArrayLike,
    gains: ArrayLike,
    noise_variance: ArrayLike | None = None,
    *,
    noise_covariance: ArrayLike | None = None,
    ideal_crc: ArrayLike | Sequence[ArrayLike] | None = None,
) -> Reception:
    """Run the design's receiver on y = gains @ x + noise, where x is from `transmit`.

    In a downlink, y and `gains` are those of one user, who tries to decode every layer. With HARQ they cover all
    rounds, end to end; for the first two alone, say, pass `design.replace(rounds=2)`.

    Args:
        y: `(frames, symbols, rx)`.
        gains: `(frames, rx, antennas)`, or `(frames, resources, rx, antennas)`. Resources are the design's blocks and
            subcarriers; with any other number of them, symbol j meets resource j mod that number. They are the whole
            channel, path gains included, and the receiver takes them as known.
        noise_variance: Of the complex noise at one antenna: a number, `(frames,)`, `(frames, resources)` or
            `(frames, resources, rx)`. An axis of size 1 is shared. Count other cells' interference as noise.
        noise_covariance: In its place, `(frames, resources, rx, rx)`, where the antennas' noise is correlated. The
            receiver whitens it, and so rejects interference that has a direction.
        ideal_crc: The bits that were sent. Hard cancellation needs them to tell when a code with no CRC is decoded.

    >>> design, rng = Design(users=2, rx_antennas=2, code={"info_bits": 40}), np.random.default_rng(0)
    >>> bits, gains = rng.integers(2, size=(5, 2, 40)), np.tile([[1, 0.5j], [0.5, 1]], (5, 1, 1))
    >>> y = transmit(design, bits) @ gains.swapaxes(1, 2)
    >>> bool((receive(design, y, gains, 0.1).bits == bits).all())
    True
    """
    idm = idm_of(design)
    check_link(idm)
    channels = GivenChannels.checked(idm, gains, noise_variance, noise_covariance)
    sent = idm.transmitter
    y = numbers("y", y)
    shape = (len(channels), sent.rounds * idm.turns * sent.symbols, idm.rx_antennas)
    if y.shape != shape:
        raise InputError(f"y: the shape must be (frames, symbols, rx), which for these gains is {shape}, not {y.shape}")
    receivers = channels.system.receivers[-idm.turns :]
    if (ideal_crc is None) == any(map(needs_ideal_crc, receivers)):
        raise InputError(
            "ideal_crc: missing; 'hard-sic' must know when a layer is decoded, so give the bits that were sent"
            if ideal_crc is None
            else "ideal_crc: this receiver needs none; leave it out"
        )
    sent_bits = np.empty((len(y), 0), int) if ideal_crc is None else _joined(idm, ideal_crc, "ideal_crc")
    if len(sent_bits) != len(y):
        raise InputError(f"ideal_crc: has {len(sent_bits)} frames, and y has {len(y)}")

    by_turn = y.reshape(len(y), sent.rounds, idm.turns, *(sent.symbols, y.shape[2]))
    llr = np.empty((len(y), idm.info_bits), np.float32)
    crc_passed = np.zeros((len(y), sent.layers), bool)
    for turn, receiver in enumerate(receivers):
        bits = np.concatenate([np.arange(idm.info_bits)[sent.data_rows[row]] for row in receiver.hears.number])
        place = Placement.of(channels.system.law.grid, receiver.hears)
        batch = batch_limit(receiver, len(place.used), idm.rx_antennas)
        for start in range(0, len(y), batch):
            parts = [slice(first, first + LANES) for first in range(start, min(start + batch, len(y)), LANES)]
            checks = [sent_bits[part] if ideal_crc is None else sent_bits[part, bits] for part in parts]
            groups = [
                _frames(receiver, place, by_turn[p, :, turn], channels, p, c)
                for p, c in zip(parts, checks, strict=True)
            ]
            waiting = np.argsort(total_gain(channels[start : start + batch]), kind="stable")
            for part, decoded in zip(parts, decode(receiver, place.resource, groups, waiting), strict=True):
                llr[part, bits] = np.log(from_lanes(decoded.posterior, len(llr[part])))
                crc_passed[part, receiver.hears.number] = from_lanes(decoded.crc_passed, len(llr[part]))
    verdicts = sent.as_listed(crc_passed) if all(map(has_crc, receivers)) else None
    layers = [llr[:, sent.data_rows[row]] for row in np.argsort(sent.listed)]
    if len({each.shape for each in layers}) > 1:
        return Reception([(each < 0).astype(np.uint8) for each in layers], layers, verdicts)
    stacked = np.stack(layers, axis=1)
    return Reception((stacked < 0).astype(np.uint8), stacked, verdicts)


def _frames(
    receiver: Receiver, place: Placement, y: NDArray[Any], channels: GivenChannels, part: slice, bits: Ints
) -> Frames:
    gains = channels[part][:, place.used]
    level = gain_control(receiver.hears, gains)
    by_symbol = y.reshape(len(y), -1, y.shape[-1], 1)
    y = (
        channels.noise.whiten(part, channels.source[place.used[place.resource]], by_symbol)[..., 0]
        * level[:, None, None]
    )
    received = to_lanes(np.concatenate([y.real, y.imag], axis=2))
    known = lane_array(receiver.hears.layers)
    columns = modulator_of(receiver.hears).columns(gains * level[:, None, None, None], place.round)
    return Frames(received, columns, noise_in_lanes(level**2), known, _signs(bits))


def _signs(bits: NDArray[Any]) -> LaneArray:
    return to_lanes(1 - 2 * bits.astype(np.int8), fill=1.0)


def _joined(idm: Idm, bits: Any, name: str = "bits") -> NDArray[Any]:
    """`(frames, bits)`, with the layers end to end in the transmitter's order."""
    sizes = [code.info_bits for code in idm.layer_codes]
    if len(set(sizes)) == 1:
        array = numbers(name, bits, "biuf")
        if array.ndim != 3 or array.shape[1:] != (len(sizes), sizes[0]):
            raise InputError(f"{name}: the shape must be (frames, {len(sizes)}, {sizes[0]}), not {array.shape}")
        layers = list(array.swapaxes(0, 1))
    else:
        layers = [numbers(name, each, "biuf") for each in bits] if isinstance(bits, list | tuple) else []
        if not layers or [each.shape for each in layers] != [(*layers[0].shape[:1], size) for size in sizes]:
            raise InputError(f"{name}: give a list with an array for each layer, of (frames, n) for n in {sizes}")
    if not all(((each == 0) | (each == 1)).all() for each in layers):
        raise InputError(f"{name}: every value must be 0 or 1")
    return np.concatenate([layers[place].astype(np.uint8) for place in idm.transmitter.listed], axis=1)
