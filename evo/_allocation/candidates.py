"""The designs among which `choose_code` chooses, and what each costs to decode."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple

from evo._allocation.degrees import designed_degrees
from evo._design import design_of
from evo._design.analysable import analysable
from evo._design.idm import Idm
from evo._errors import InputError
from evo._tables.lookup.sketch import SKETCHED_BITS
from evo.codes import Code, Ldpc, Measured, Turbo, TurboHadamard
from evo.codes._code import codec_of

# How nearly the rate must be met, and in how many layers. A listed code has a fixed rate, and so gets more leeway.
_LISTED_TOLERANCE = 0.03
_MOST_LISTED_LAYERS = 24
_MOST_SUGGESTIONS_TRIED = 12
_EXPLORED_TOLERANCE = 0.005
_MOST_EXPLORED_LAYERS = 48
SHORTEST_EXPLORED = 256  # A sketch misjudges shorter ones.
_LONGEST_FRAME = 16_384  # Longer ones calibrate slowly.
_SPREADINGS = (1, 2, 4)  # More would only lower the rate.
_LEAST_RATE_TO_SPREAD = 0.3  # Below this, a code of lower rate does better than spreading.
_LIKE_LENGTH = 0.1  # A code this near in length to a listed one is not worth a calibration.
_MIXED_SHARES = (0.3, 0.7)  # Of the rate, from the code of lower rate.


class CodeShape(NamedTuple):
    """A code of any size. `sized` takes its information bits."""

    sized: Callable[..., Code]
    rate: float

    def of(self, info_bits: int) -> Code:
        return self.sized(info_bits=info_bits)

    @property
    def short(self) -> Code:
        return self.of(SKETCHED_BITS)


class Candidate(NamedTuple):
    idm: Idm
    shapes: tuple[CodeShape, ...] = ()  # Each layer's, unless its code was given whole.

    def is_like(self, listed: "Candidate") -> bool:
        own = self.idm
        other = listed.idm
        if any(getattr(own, key) != getattr(other, key) for key in ("scheme", "layers", "spreading", "modulation")):
            return False
        return (
            abs(own.info_bits / other.info_bits - 1) < _LIKE_LENGTH
            and self.shapes[0].of(other.frame_bits) == other.code
        )


@dataclass(frozen=True)
class Requirements:
    """What a design must meet. `base` has the settings that are not chosen."""

    base: Idm
    rate: float
    max_work: float
    max_bits: int | None
    # By default, each code has its own: QPSK, or a transport block's.
    modulations: tuple[str | tuple[str, ...], ...] = ()
    info_bits: int | None = None  # Of each explored frame.

    def listed(self, codes: Iterable[Code]) -> Iterator[Candidate]:
        for least in self._fewest_layers(codes):
            times = self._times(least.rate)
            if times <= _MOST_LISTED_LAYERS and abs(times * least.rate / self.rate - 1) <= _LISTED_TOLERANCE:
                for idm in _varied(least, layers=times * least.layers):
                    yield from self._affordable(Candidate(idm))

    def nearest_rates(self, codes: list[Code]) -> list[float]:
        """The next below and above that have a candidate, to three digits."""
        times = range(1, _MOST_LISTED_LAYERS + 1)
        rates = sorted({float(f"{n * least.rate:.3g}") for least in self._fewest_layers(codes) for n in times})
        sides = [rate for rate in reversed(rates) if rate < self.rate], [rate for rate in rates if rate > self.rate]
        usable = (
            (rate for rate in side[:_MOST_SUGGESTIONS_TRIED] if any(replace(self, rate=rate).listed(codes)))
            for side in sides
        )
        return [rate for side in usable for rate in islice(side, 1)]

    def _fewest_layers(self, codes: Iterable[Code]) -> Iterator[Idm]:
        """A layer for each user, or those that `users` lists."""
        for code, scheme in product(codes, self._schemes):
            for modulation in self.modulations or [Idm(tx_antennas=1, code=code).modulation]:
                yield from _varied(self.base, scheme=scheme, code=code, modulation=modulation)

    def explored(self, may_spread: bool) -> Iterator[Candidate]:
        """Each shape of code, as long as `max_bits` allows."""
        spreadings = _SPREADINGS if may_spread else [self.base.spreading]
        modulations = self.modulations or [self.base.modulation]
        for shape, scheme, spreading, modulation in product(_shapes(), self._schemes, spreadings, modulations):
            if spreading == self.base.spreading or shape.rate > _LEAST_RATE_TO_SPREAD:
                for base in _varied(self.base, scheme=scheme, spreading=spreading, modulation=modulation):
                    layers = base.layers * self._times(base.layers * _rate_of(shape, base))
                    yield from self._built(base, [shape] * layers)

    def mixed(self, one: Candidate, other: Candidate) -> Iterator[Candidate]:
        """Some layers with the code of each, in codewords of one length. This meets rates that neither does alone."""
        base = one.idm
        low, high = sorted((one.shapes[0], other.shapes[0]), key=lambda shape: shape.rate)
        if base.antennas.users > 1 or low.rate == high.rate or self.info_bits:
            return
        rates = _rate_of(low, base), _rate_of(high, base)
        counts = [(n, round((self.rate - n * rates[0]) / rates[1])) for n in range(1, math.ceil(self.rate / rates[0]))]
        fitting = [(n, m) for n, m in counts if m and self._fits(n * rates[0] + m * rates[1])]
        for n, m in {
            min(fitting, key=lambda n: abs(n[0] * rates[0] / self.rate - s)) for s in _MIXED_SHARES if fitting
        }:
            yield from self._built(base, [high] * m + [low] * n)

    @property
    def _schemes(self) -> tuple[str, ...]:
        return ("idm-repetition", "idm-superposition")[: self.base.tx_antennas]  # With one antenna they are the same.

    def _times(self, least_rate: float) -> int:
        return 1 if isinstance(self.base.users, tuple) else round(self.rate / least_rate)

    def _fits(self, rate: float) -> bool:
        return abs(rate / self.rate - 1) <= _EXPLORED_TOLERANCE

    def _built(self, base: Idm, shapes: list[CodeShape]) -> Iterator[Candidate]:
        if not 0 < len(shapes) <= _MOST_EXPLORED_LAYERS * base.antennas.users:
            return
        length = min((self.max_bits or math.inf) / sum(shape.rate for shape in shapes), _LONGEST_FRAME / shapes[0].rate)
        sizes = {shape: self.info_bits or int(length * shape.rate + 1e-6) for shape in shapes}
        if min(sizes.values()) < SHORTEST_EXPLORED:
            return
        with suppress(InputError):  # Not every code can be built at every size.
            codes = {shape: shape.of(size) for shape, size in sizes.items()}
            code = [codes[shape] for shape in shapes] if len(codes) > 1 else codes[shapes[0]]
            for idm in _varied(base, code=code, layers=len(shapes)):
                if self._fits(idm.rate):
                    yield from self._affordable(Candidate(idm, tuple(shapes)))

    def _affordable(self, candidate: Candidate) -> Iterator[Candidate]:
        """With as many of its iterations as `max_work` pays for."""
        idm = candidate.idm
        if idm.info_bits > (self.max_bits or math.inf):
            return
        if math.isfinite(self.max_work):
            work = decoding_work(idm)
            if work is None:
                raise InputError("max_work: the work of your own code or table is unknown; leave one of them out")
            each = (decoding_work(idm.replace(iterations=2)) or 0) - (decoding_work(idm.replace(iterations=1)) or 0)
            iterations = idm.iterations - math.ceil(max(work - self.max_work, 0) / each)
            if iterations < 1:
                return
            idm = idm.replace(iterations=iterations)
        yield candidate._replace(idm=idm)


def decoding_work(idm: Idm) -> float | None:
    """Multiply-adds for an information bit, in one round with all its iterations. None if a code's is unknown."""
    sent = idm.transmitter
    decoding = sum(math.nan if isinstance(code, Measured) else codec_of(code).work for code in idm.layer_codes)
    copies = sent.antenna.shape[1] * sent.symbols * sent.symbol_bits
    estimating = float(copies @ (8 * (idm.rx_antennas**2 + 1) + (sent.levels > 1) * 2 * 2**sent.levels))
    work: float = idm.iterations * decoding + (1 if idm.receiver == "linear" else idm.iterations) * estimating
    return None if math.isnan(work) else work / idm.info_bits


def _varied(base: Idm, **changes: Any) -> list[Idm]:
    """Empty if the changes do not go with the other settings, or leave a design that cannot be predicted."""
    with suppress(InputError):
        return [analysable(design_of(base.replace(**changes)))]
    return []


def _rate_of(shape: CodeShape, idm: Idm) -> float:
    """Of one layer."""
    return shape.rate * int(idm.transmitter.symbol_bits[0]) * idm.transmitter.sections / idm.spreading / idm.turns


def _shapes() -> Iterator[CodeShape]:
    for order, components, repeat_data in product((3, 4, 5, 6), (2, 3, 4), (False, True)):
        sized = partial(TurboHadamard, order=order, components=components, repeat_data=repeat_data)
        yield CodeShape(sized, sized(info_bits=order).rate)
    for feedback, feedforward in (("7", "5"), ("13", "15"), ("23", "35")):
        turbo = partial(Turbo, feedback=feedback, feedforward=feedforward)
        yield from (CodeShape(turbo, 1 / 3), CodeShape(partial(turbo, puncture=("11", "10", "01")), 1 / 2))
    for times, load in product((2, 3, 4, 6, 8), (1, 3)):
        yield CodeShape(partial(_designed_ldpc, times, load), 1 / times)


def _designed_ldpc(times: int, load: float, info_bits: int) -> Code:
    return Ldpc(info_bits=info_bits, length=times * info_bits, degrees=designed_degrees(1 / times, load))
