"""What is sent: which bits of each layer leave which antenna, on which symbols, at what power."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evo._arrays import Flags, Floats, Ints, from_db
from evo._system.scrambling import scrambling_signs
from evo.codes import Code, Convolutional, Turbo
from evo.codes._interleavers import random_interleaver


class Sources(NamedTuple):
    """`[symbol, stream × axis × level]`, with the rounds end to end."""

    bit: Ints  # The coded bit that is sent there. The longest length stands for a known +1.
    sign: Ints  # -1 where it is sent inverted.


@dataclass(frozen=True, eq=False)
class Transmitter:
    """A row for each layer, strongest first as the receiver takes them, and a column for each of its streams."""

    codes: tuple[Code, ...]  # Those that differ.
    code: Ints  # Which of them each layer has.
    listed: Ints  # Each layer's place among the design's powers, which picks its interleavers.
    number: Ints  # Its row in the whole transmitter.
    user: Ints
    power: Floats  # Each layer's share of the mean received power, which each of its streams has.
    power_error_db: float  # The standard deviation of each power in a super-frame.
    antenna: Ints  # (layers, streams), over the antennas of all users.
    sections: int  # 1 if every stream sends the whole codeword. Otherwise each sends a section of its own.
    is_split_at_random: bool  # The sections then take no account of the code.
    is_interleaved: bool
    is_scrambled: bool
    spreading: int  # Copies of the codeword that needs most symbols. The others repeat to fill the frame.
    symbols: int  # Channel uses for data, in a round. Known bits fill the last if that codeword does not.
    symbol_bits: Ints
    rounds: int
    versions: tuple[int, ...]  # Each round's redundancy version. With none, each repeats the codeword.

    def part(self, rows: Ints, rounds: int, gain: float = 1.0, first_antenna: int = 0) -> "Transmitter":
        """These layers in the first rounds, as one listener hears them."""
        if (len(rows), rounds, gain, first_antenna) == (self.layers, self.rounds, 1, 0):
            return self
        used, code = np.unique(self.code[rows], return_inverse=True)
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in ("listed", "number", "user", "symbol_bits")},
            codes=tuple(self.codes[each] for each in used),
            code=code,
            power=gain * self.power[rows],
            antenna=first_antenna + self.antenna[rows],
            rounds=rounds,
            versions=self.versions[:rounds],
        )

    @cached_property
    def shortened(self) -> tuple["Transmitter", ...]:
        """Each layer alone, with one codeword in a frame. It is quicker to try, and its decoder fares alike."""
        layers = []
        for layer in range(self.layers):
            code = self.codes[self.code[layer]]
            shorter = code.__shortened__()
            symbols = -(-self.symbols * shorter.length // code.length)
            layers.append(replace(self.part(np.array([layer]), self.rounds), codes=(shorter,), symbols=symbols))
        return tuple(layers)

    @property
    def layers(self) -> int:
        return len(self.power)

    def power_factors(self, normal: Floats) -> Floats:
        """On the powers of a super-frame, from a standard normal number for each layer."""
        return from_db(self.power_error_db * normal)

    @cached_property
    def axes(self) -> int:
        """Real streams in a complex symbol: 1 for BPSK, and otherwise 2."""
        return min(int(self.symbol_bits[0]), 2)

    @cached_property
    def levels(self) -> Ints:
        """The bits that each layer puts on an axis."""
        return self.symbol_bits // self.axes

    @cached_property
    def mother_codes(self) -> tuple[Code, ...]:
        """For each of `codes`, the code of all that these rounds send: what the receiver decodes."""
        return tuple(_versions(code, self.versions)[0] for code in self.codes) if self.versions else self.codes

    @cached_property
    def layer_codes(self) -> tuple[Code, ...]:
        return tuple(self.mother_codes[code] for code in self.code)

    @cached_property
    def info_bits(self) -> int:
        return sum(code.info_bits for code in self.layer_codes)

    @cached_property
    def data_rows(self) -> list[slice]:
        """Each layer's information bits, when they are put end to end."""
        return [slice(*ends) for ends in pairwise(accumulate((code.info_bits for code in self.layer_codes), initial=0))]

    @cached_property
    def lengths(self) -> Ints:
        return np.array([code.length for code in self.mother_codes])[self.code]

    @property
    def sent_lengths(self) -> Ints:
        """Of each layer's codewords in all rounds."""
        return np.array([self.rounds * code.length for code in self.codes])[self.code]

    @cached_property
    def copies(self) -> Floats:
        """How often, on average, a stream of each layer sends each bit of a round's codeword."""
        lengths = self.sent_lengths // self.rounds
        slots = self.symbol_bits * self.sections
        sets_the_frame = -(-self.spreading * lengths // slots) == self.symbols
        longest = (lengths / slots)[sets_the_frame].max(initial=0)
        return np.where(lengths / slots == longest, self.spreading, self.symbols * slots / lengths)

    @property
    def is_spread(self) -> Flags:
        """For each layer: does a stream send its whole codeword at least twice?"""
        return self.copies >= 2

    @property
    def repeats(self) -> bool:
        """Is any bit sent more than once?"""
        return bool(self.antenna.shape[1] > self.sections or self.copies.max() > 1 or self.rounds > 1)

    @property
    def has_twins(self) -> bool:
        """Do two layers send one code in one order? Their decoders then meet their doubts in the same places."""
        kinds = set(zip(self.code, self.symbol_bits, strict=True))
        return len(kinds) < self.layers and not self.is_interleaved

    def has_twins_within(self, ratio: float, do_antennas_differ: bool) -> bool:
        """Two that arrive alike, within this ratio of power, can be taken for each other, even if scrambled."""
        if not self.has_twins:
            return False
        kind = np.column_stack([self.code, self.symbol_bits, self.antenna[:, 0] * do_antennas_differ])
        are_alike = (kind[:, None] == kind).all(axis=2) & (
            abs(np.log(self.power[:, None] / self.power)) < np.log(ratio)
        )
        return bool(np.count_nonzero(are_alike) > self.layers)

    @cached_property
    def stream_signs(self) -> Ints:
        """`(layers, rounds, streams)`. Pairs of antennas that repeat a codeword differ in sign: + + − − − − + + …

        So do pairs of rounds, in a pattern for each user. Where the gains are in phase, an error that is common to all
        symbols would otherwise add up over a bit's copies, and grow in each iteration. One pair is too few for that.
        """
        antenna_pair = np.arange(self.antenna.shape[1]) // 2 * (self.sections == 1)
        round_pair = np.arange(self.rounds) // 2
        inversions = np.bitwise_count(self.user[:, None] & round_pair)[..., None] + np.bitwise_count(antenna_pair)
        return np.where((inversions % 2 == 1) & self.is_interleaved, -1, 1)

    @property
    def user_power(self) -> Floats:
        return np.asarray(np.bincount(self.user, self.power), float)

    @cached_property
    def antenna_power(self) -> Floats:
        """Up to the last antenna that is used."""
        return np.asarray(np.bincount(self.antenna.ravel(), self.power.repeat(self.antenna.shape[1])), float)

    def as_listed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put a last axis of layers back in the order of the design's powers."""
        return values[..., np.argsort(self.listed)]

    def positions(self, layer: int) -> Ints:
        """`(rounds, length)`: the bits of the mother code that make each round's codeword."""
        code = self.codes[self.code[layer]]
        return _versions(code, self.versions)[1] if self.versions else np.tile(np.arange(code.length), (self.rounds, 1))

    def copy_patterns(self, layer: int, copies: float) -> tuple[Floats, Floats]:
        """The mother code's bits by how often each round sends them: each kind's share, and `(kinds, rounds)`.

        A codeword that repeats to fill the frame has one more copy of only its first part.
        """
        if self.versions:
            return _copy_patterns(self.codes[self.code[layer]], self.versions, copies)
        whole, part = divmod(copies, 1)
        return np.array([1 - part, part][: 1 + (part > 0)]), np.add.outer(
            np.arange(1 + (part > 0)), np.full(self.rounds, whole)
        )

    def sources(self, layer: int) -> Sources:
        """The copies of a spread codeword are sent as +, −, +, and so on, as in IDMA."""
        streams = self.antenna.shape[1]
        slots = self.symbols * int(self.symbol_bits[layer])
        known = self.lengths.max()
        bit = np.full((self.rounds, streams, slots), known, np.int32)
        sign = np.ones(bit.shape, np.int8)
        sections = self._sections(layer)
        for round_number, positions in enumerate(self.positions(layer)):
            for stream in range(streams):
                section = sections[stream % self.sections]
                own = np.append(positions, known)[section]
                if not len(own):
                    continue
                filled = min(self.spreading * len(own), slots) if self.copies[layer] == self.spreading else slots
                copy, place = np.divmod(np.arange(filled), len(own))
                bit[round_number, stream, :filled] = own[place]
                if self.is_spread[layer]:
                    sign[round_number, stream, :filled] = (-1) ** copy
                if self.is_scrambled:
                    scrambling = self._scrambling(layer, copy * len(positions) + section[place])
                    sign[round_number, stream, :filled] *= np.where(own[place] == known, 1, scrambling)
                order = self._interleaver(layer, stream, round_number, slots)
                bit[round_number, stream] = bit[round_number, stream, order]
                sign[round_number, stream] = sign[round_number, stream, order]
        return Sources(self._by_symbol(bit), self._by_symbol(sign))

    def _scrambling(self, layer: int, places: Ints) -> Ints:
        """The sequence runs on through a codeword's copies, and starts again in each round."""
        codeword = np.count_nonzero((self.user == self.user[layer]) & (self.listed < self.listed[layer]))
        return scrambling_signs(int(self.user[layer]), int(codeword), int(places.max()) + 1)[places]

    def _interleaver(self, layer: int, stream: int, round_number: int, slots: int) -> Ints:
        seed = [int(self.listed[layer]), stream]
        if not self.is_interleaved:
            return np.arange(slots)
        if round_number > 0:
            return random_interleaver(slots, *seed, round_number)
        # A random section that is sent once is in a random order already.
        is_mixed = self.sections > 1 and self.is_split_at_random and self.copies[layer] == 1
        return np.arange(slots) if is_mixed else random_interleaver(slots, *seed)

    def _by_symbol(self, slots: Ints) -> Ints:
        """From `(rounds, streams, slots)`. A symbol's bits go to the two axes in turn."""
        rounds, streams, _ = slots.shape
        by_axis = slots.reshape(rounds, streams, self.symbols, -1, self.axes).transpose(0, 2, 1, 4, 3)
        return np.ascontiguousarray(by_axis.reshape(rounds * self.symbols, -1))

    def _sections(self, layer: int) -> list[Ints]:
        code = self.codes[self.code[layer]]
        count = self.sections
        number = int(self.listed[layer])
        if count == 1:
            return [np.arange(code.length)]
        if not self.is_interleaved:  # A symbol for each antenna in turn, as a standard's layer mapper deals them.
            section = np.arange(code.length) // self.symbol_bits[layer] % count
        elif not self.is_split_at_random:
            section = section_of_bits(code, count)
        elif self.copies[layer] > 1:
            return np.array_split(random_interleaver(code.length, number, 0), count)
        else:
            order = random_interleaver(self.symbols * int(self.symbol_bits[layer]) * count, number, 0)
            return np.split(np.minimum(order, code.length), count)
        return [np.flatnonzero(section == each) for each in range(count)]


@lru_cache(maxsize=64)
def _versions(code: Code, versions: tuple[int, ...]) -> tuple[Code, Ints]:
    return code.__versions__(versions)


@lru_cache(maxsize=64)
def _copy_patterns(code: Code, versions: tuple[int, ...], copies: float) -> tuple[Floats, Floats]:
    mother, positions = _versions(code, versions)
    counts = [np.bincount(np.resize(each, round(copies * len(each))), minlength=mother.length) for each in positions]
    patterns, bits = np.unique(np.transpose(counts), axis=0, return_counts=True)
    return bits / mother.length, patterns.astype(float)


def is_split_by_output(code: Code, sections: int) -> bool:
    """Are the sections made of the encoder's outputs, so that they are not alike?"""
    is_whole_turbo = isinstance(code, Turbo) and "0" not in "".join(code.puncture or ()) and sections == 3
    return sections > 1 and (isinstance(code, Convolutional) or is_whole_turbo)


def section_of_bits(code: Code, sections: int) -> Ints:
    """A convolutional code's bits go to the sections in turn, which gives each output its own where the numbers fit.

    A turbo code on three antennas has the data on one and a parity on each other. Any other codeword is dealt at
    random, since an even pattern slows an iterative decoder.
    """
    in_turn = np.arange(code.length) % sections
    if not is_split_by_output(code, sections):
        return in_turn[random_interleaver(code.length, sections)]
    if isinstance(code, Turbo):
        in_turn[: 3 * code.info_bits].sort()
    return in_turn
