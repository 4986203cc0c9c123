"""The designs among which `choose_code` chooses, and what each costs to decode."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from evo._allocation.degrees import designed_degrees
from evo._calibration.sketch import SKETCHED_BITS
from evo._design.idm import Idm
from evo._errors import InputError
from evo.codes import Code, Ldpc, Measured, Turbo, TurboHadamard
from evo.codes._code import codec_of

_LISTED_TOLERANCE, _MOST_LISTED_LAYERS = 0.03, 24
_EXPLORED_TOLERANCE, _MOST_EXPLORED_LAYERS = 0.005, 48
_SHORTEST_FRAME, _LONGEST_FRAME = 256, 16_384
_SPREADINGS = (1, 2, 4)


class Kind(NamedTuple):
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
    kinds: tuple[Kind, ...] = ()  # Each layer's, unless its code was given whole.

    def is_like(self, listed: "Candidate") -> bool:
        """But for a tenth in length, which is not worth a calibration."""
        own, other = self.idm, listed.idm
        if (own.scheme, own.layers, own.spreading) != (other.scheme, other.layers, other.spreading):
            return False
        return abs(own.info_bits / other.info_bits - 1) < 0.1 and self.kinds[0].of(other.frame_bits) == other.code


@dataclass(frozen=True)
class Brief:
    """What a design must meet. `base` has the settings that are not chosen."""

    base: Idm
    rate: float
    max_work: float
    max_bits: int | None

    def listed(self, codes: Iterable[Code]) -> Iterator[Candidate]:
        for code, scheme in product(codes, self._schemes):
            least = self.base.replace(scheme=scheme, code=code)  # A layer for each user, or those that `users` lists.
            times = self._times(least.rate)
            if times <= _MOST_LISTED_LAYERS and abs(times * least.rate / self.rate - 1) <= _LISTED_TOLERANCE:
                yield from self._affordable(Candidate(least.replace(layers=times * least.layers)))

    def explored(self, may_spread: bool) -> Iterator[Candidate]:
        """Each kind of code, as long as `max_bits` allows."""
        spreadings = _SPREADINGS if may_spread else [self.base.spreading]
        for kind, scheme, spreading in product(_kinds(), self._schemes, spreadings):
            # Spreading only lowers the rate, which a code of lower rate does better where there is one.
            if spreading == self.base.spreading or kind.rate > 0.3:
                base = self.base.replace(scheme=scheme, spreading=spreading)
                yield from self._built(base, [kind] * base.layers * self._times(base.layers * _rate_of(kind, base)))

    def mixed(self, one: Candidate, other: Candidate) -> Iterator[Candidate]:
        """Some layers with the code of each, in codewords of one length. This meets rates that neither does alone."""
        base, (low, high) = one.idm, sorted((one.kinds[0], other.kinds[0]), key=lambda kind: kind.rate)
        if base.antennas.users > 1 or low.rate == high.rate:
            return
        rates = _rate_of(low, base), _rate_of(high, base)
        counts = [(n, round((self.rate - n * rates[0]) / rates[1])) for n in range(1, math.ceil(self.rate / rates[0]))]
        fitting = [(n, m) for n, m in counts if m and self._fits(n * rates[0] + m * rates[1])]
        for n, m in {min(fitting, key=lambda n: abs(n[0] * rates[0] / self.rate - s)) for s in (0.3, 0.7) if fitting}:
            yield from self._built(base, [high] * m + [low] * n)

    @property
    def _schemes(self) -> tuple[str, ...]:
        return ("idm-repetition", "idm-superposition")[: self.base.tx_antennas]  # With one antenna they are the same.

    def _times(self, least_rate: float) -> int:
        return 1 if isinstance(self.base.users, tuple) else round(self.rate / least_rate)

    def _fits(self, rate: float) -> bool:
        return abs(rate / self.rate - 1) <= _EXPLORED_TOLERANCE

    def _built(self, base: Idm, kinds: list[Kind]) -> Iterator[Candidate]:
        if not 0 < len(kinds) <= _MOST_EXPLORED_LAYERS * base.antennas.users or self.max_bits is None:
            return
        length = min(self.max_bits / sum(kind.rate for kind in kinds), _LONGEST_FRAME / kinds[0].rate)
        sizes = {kind: int(length * kind.rate + 1e-6) for kind in kinds}
        if min(sizes.values()) < _SHORTEST_FRAME:
            return
        with suppress(InputError):  # Not every code can be built at every size, nor sent in every way.
            codes = {kind: kind.of(size) for kind, size in sizes.items()}
            code: Any = [codes[kind] for kind in kinds] if len(codes) > 1 else codes[kinds[0]]
            idm = base.replace(code=code, layers=len(kinds))
            if self._fits(idm.rate):
                yield from self._affordable(Candidate(idm, tuple(kinds)))

    def _affordable(self, candidate: Candidate) -> Iterator[Candidate]:
        """With as many of its iterations as `max_work` pays for."""
        idm = candidate.idm
        if idm.info_bits > (self.max_bits or math.inf):
            return
        if math.isfinite(self.max_work):
            if math.isnan(work := decoding_work(idm)):
                raise InputError("max_work: the work of your own code or table is unknown; leave one of them out")
            if (iterations := int(idm.iterations * min(self.max_work / work, 1))) < 1:
                return
            idm = idm.replace(iterations=iterations)
        yield candidate._replace(idm=idm)


def decoding_work(idm: Idm) -> float:
    """Multiply-adds for an information bit, if the receiver takes all its iterations. NaN for a user's own code."""
    streams = idm.transmitter
    decoding = sum(math.nan if isinstance(code, Measured) else codec_of(code).work for code in idm.layer_codes)
    copies: int = streams.antenna.shape[1] * streams.symbols * int(streams.symbol_bits.sum())
    return idm.iterations * (decoding + copies * 8 * (idm.rx_antennas**2 + 1)) / idm.info_bits


def _rate_of(kind: Kind, idm: Idm) -> float:
    """Of one layer."""
    return kind.rate * int(idm.transmitter.symbol_bits[0]) * idm.transmitter.sections / idm.spreading


def _kinds() -> Iterator[Kind]:
    for order, components, repeat_data in product((3, 4, 5, 6), (2, 3, 4), (False, True)):
        sized = partial(TurboHadamard, order=order, components=components, repeat_data=repeat_data)
        yield Kind(sized, sized(info_bits=order).rate)
    for feedback, feedforward in (("7", "5"), ("13", "15"), ("23", "35")):
        turbo = partial(Turbo, feedback=feedback, feedforward=feedforward)
        yield from (Kind(turbo, 1 / 3), Kind(partial(turbo, puncture=("11", "10", "01")), 1 / 2))
    for times, load in product((2, 3, 4, 6, 8), (1, 3)):
        yield Kind(partial(_designed_ldpc, times, load), 1 / times)


def _designed_ldpc(times: int, load: float, info_bits: int) -> Code:
    return Ldpc(info_bits=info_bits, length=times * info_bits, degrees=designed_degrees(1 / times, load))
