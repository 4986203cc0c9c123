"""The link abstraction that a system simulator calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evo._arguments import MAX_DECIBELS, as_array, between, whole
from evo._arrays import Floats, Ints
from evo._errors import InputError
from evo._montecarlo.threads import in_threads
from evo._tables.surface.margin import SWEEPS, networks
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB, schemes_of
from evo.nr import _grants
from evo.nr._band import demapper
from evo.nr._grants import MOST_LAYERS, MOST_PRBS, NEXT_VERSION, Requests, Schemes
from evo.nr._loss import Model, Scratch
from evo.nr._missed_data import hopeless_links
from evo.nr._state import MOST_ROUNDS, HarqState, History, history_of

_LINKS_AT_ONCE = 1024  # They stay in the cache, and repay a thread.
_SYMBOLS_IN_A_SLOT = 14
_LOWEST_TARGET = 1e-3  # Below this, a code's floor may decide.

_FAULTS = {
    _grants.NEGATIVE: "sinr: link {} has a negative value; give ratios, not dB, and NaN where nothing is sent",
    _grants.RAGGED: "sinr: link {} has more layers on some PRBs than on others; a grant has one rank, so check its NaN",
    _grants.TOO_WIDE: f"sinr: link {{}} has over {MOST_PRBS} PRBs; give one value for each PRB, not each subcarrier",
    _grants.RESERVED: "mcs: that of link {} is reserved for retransmissions, but its block is new; give a lower one",
    _grants.TOO_MANY_ROUNDS: f"previous: link {{}} has had {MOST_ROUNDS} rounds; start a new block with `new_state`",
}


@dataclass(frozen=True, eq=False)
class Blocks:
    """What became of each link's transport block. An idle link has no bits, a BLER of 0, and the state that it had.

    Attributes:
        bler: The chance that the block is still lost after this round, not knowing how the earlier ones went.
        conditional_bler: The same, given that they failed. A simulator that retransmits only those draws from this.
        info_bits: The block's size.
        effective_sinr_db: That of a flat channel whose bits hold as much information. Those of the rounds add up, each
            in proportion to its symbols.
        state: For the next round.

    >>> nr.Abstraction()(np.full((1, 4), 10.0), mcs=9).effective_sinr_db.round(1)
    array([10.])
    """

    __module__ = "evo.nr"

    bler: Floats
    conditional_bler: Floats
    info_bits: Ints
    effective_sinr_db: Floats
    state: HarqState


class Abstraction:
    """The chance that an NR transport block is lost, from the SINR of each resource block. It needs no calibration.

    It stands for a linear receiver, an exact demapper and layered sum-product decoding, with the standard's order of
    bits and no limit on the buffer. Rates under 1e-3 for a code block extend the curve, and show no floor.

    Args:
        mcs_table: 1, 2 or 3, of TS 38.214, clause 5.1.3.1.
        sweeps: In each of the decoder's ten iterations: 3, or 1 as in real receivers.

    >>> link = nr.Abstraction(mcs_table=1)
    >>> sinr = np.array([[9.0, 14.0, 11.0, 6.0], [2.0, 1.0, np.nan, np.nan]])
    >>> mcs = link.best_mcs(sinr, target=0.1)
    >>> first = link(sinr / 2, mcs=mcs)
    >>> second = link(sinr / 2, mcs=mcs, previous=first.state)
    >>> mcs.tolist(), first.bler.round(1).tolist(), second.bler.round(1).tolist()
    ([18, 6], [1.0, 1.0], [0.0, 0.0])
    """

    __module__ = "evo.nr"

    def __init__(self, mcs_table: int = 1, sweeps: int = 3) -> None:
        self._mcs_table = whole("mcs_table", mcs_table, 1, 3)
        self._sweeps = whole("sweeps", sweeps)
        if self._sweeps not in SWEEPS:
            raise InputError(f"sweeps: 1 and 3 are shipped, not {sweeps}; for others, use `predict` on a design")
        self._schemes = Schemes._make(map(np.array, zip(*schemes_of(self._mcs_table), strict=True)))
        self._model = Model(demapper(), networks(), SWEEPS.index(self._sweeps))

    def __repr__(self) -> str:
        return f"Abstraction(mcs_table={self._mcs_table}, sweeps={self._sweeps})"

    def __call__(
        self,
        sinr: ArrayLike,
        mcs: ArrayLike,
        *,
        previous: HarqState | None = None,
        rv: ArrayLike | None = None,
        offset_db: ArrayLike = 0,
        symbols: ArrayLike = _SYMBOLS_IN_A_SLOT,
        dmrs_per_prb: ArrayLike = 12,
    ) -> Blocks:
        """Send one round on every link. From `mcs` on, all but `previous` are a number, or one for each link.

        Args:
            sinr: Ratios after equalisation, as `(links, prbs)` or `(links, prbs, mimo_layers)`. NaN marks a resource
                block or a layer that is not used. A link with none is idle.
            mcs: −1 leaves a link idle. A retransmission takes only the modulation, so it may have a reserved index.
            previous: The state before this round, which is not changed. By default every block is new.
            rv: The redundancy version. By default the next of 0, 2, 3, 1.
            offset_db: Is added to the SINR.
            symbols: The OFDM symbols of the grant.
            dmrs_per_prb: The resource elements in those that carry no data.
        """
        values = _checked_sinr(sinr)
        links, prbs, layers = values.shape
        versions = np.full(links, NEXT_VERSION) if rv is None else _for_each_link("rv", rv, links, 0, 3)
        indices = _for_each_link("mcs", mcs, links, -1, len(self._schemes.rates) - 1)
        requests = Requests(indices, versions, *_shared_requests(links, offset_db, symbols, dmrs_per_prb))
        if previous is None:
            history = History.empty(links, 1, prbs * layers + 1)
        else:
            earlier = history_of("previous", previous)
            if len(previous) != links:
                raise InputError(f"previous: has {len(previous)} links, and sinr has {links}; index it to match")
            history = earlier.with_room(int(earlier.blocks["rounds"].max(initial=0)) + 1, prbs * layers + 1)
        found = np.zeros((4, links))

        def send(scratch: Scratch, faults: Ints, first: int, end: int) -> None:
            _grants.send(requests, self._schemes, history, self._model, scratch, found, faults, first, end)

        _run(send, values, requests, history)
        if previous is not None or rv is not None:
            hopeless = hopeless_links(history, found[0])
            history.blocks["bler"][hopeless] = found[:2, hopeless] = 1
        return Blocks(found[0], found[1], found[2].astype(int), found[3], HarqState(history))

    def best_mcs(
        self,
        sinr: ArrayLike,
        target: float = 0.1,
        *,
        offset_db: ArrayLike = 0,
        symbols: ArrayLike = _SYMBOLS_IN_A_SLOT,
        dmrs_per_prb: ArrayLike = 12,
    ) -> Ints:
        """For each link, the highest MCS at which a new block's BLER is within `target`, or −1 if there is none.

        The arguments are those of a call. An outer loop lowers `offset_db` to be more careful.

        >>> nr.Abstraction().best_mcs([[1e-3], [1.0], [1e3]]).tolist()
        [-1, 4, 28]
        """
        values = _checked_sinr(sinr)
        links, prbs, layers = values.shape
        target = between("target", target, _LOWEST_TARGET, 0.9)
        best = np.empty(links, int)
        requests = Requests(best, best, *_shared_requests(links, offset_db, symbols, dmrs_per_prb))
        history = History.empty(links, 1, prbs * layers + 1)

        def search(scratch: Scratch, _: Ints, first: int, end: int) -> None:
            _grants.search(target, self._schemes, history, self._model, scratch, best, first, end)

        _run(search, values, requests, history)
        return best

    def new_state(self, links: int) -> HarqState:
        """For so many links, none of which has a block yet.

        >>> nr.Abstraction().new_state(2)
        <HarqState of 2 links, 0 with a block>
        """
        return HarqState(History.empty(whole("links", links, 0), 0, 0))


def _run(job: Callable[[Scratch, Ints, int, int], None], sinr: Floats, requests: Requests, history: History) -> None:
    links = len(sinr)
    faults = np.zeros(links, np.int8)
    starts = iter(range(0, links, _LINKS_AT_ONCE))

    def work() -> None:
        scratch = Scratch.for_(history)
        for first in starts:
            end = min(first + _LINKS_AT_ONCE, links)
            _grants.take_sinr(sinr, requests, history, faults, first, end)
            job(scratch, faults, first, end)

    in_threads(work, links // _LINKS_AT_ONCE)
    if faults.any():
        link = int(np.flatnonzero(faults)[0])
        raise InputError(_FAULTS[int(faults[link])].format(link))


def _checked_sinr(sinr: ArrayLike) -> Floats:
    """`(links, prbs, layers)`."""
    values = as_array("sinr", np.ma.filled(sinr, np.nan) if isinstance(sinr, np.ma.MaskedArray) else sinr)
    if values.dtype.kind not in "iuf":
        raise InputError(f"sinr: give real ratios, not {values.dtype}")
    if values.ndim not in (2, 3) or 0 in values.shape[1:] or values[..., None].shape[2] > MOST_LAYERS:
        raise InputError(
            f"sinr: the shape must be (links, prbs) or (links, prbs, mimo_layers), with up to {MOST_LAYERS} layers, "
            f"not {values.shape}"
        )
    values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else float)
    return values if values.ndim == 3 else values[..., None]


def _shared_requests(links: int, offset_db: Any, symbols: Any, dmrs_per_prb: Any) -> tuple[Ints, Floats]:
    most = SUBCARRIERS_PER_PRB * _SYMBOLS_IN_A_SLOT
    elements = SUBCARRIERS_PER_PRB * _for_each_link("symbols", symbols, links, 1, _SYMBOLS_IN_A_SLOT)
    elements -= _for_each_link("dmrs_per_prb", dmrs_per_prb, links, 0, most)
    if elements.min(initial=1) < 1:
        raise InputError(f"dmrs_per_prb: leaves link {elements.argmin()} no data; give fewer, or more symbols")
    return elements, _for_each_link("offset_db", offset_db, links, -MAX_DECIBELS, MAX_DECIBELS, float)


def _for_each_link(name: str, value: Any, links: int, low: int, high: int, kind: type = int) -> NDArray[Any]:
    values: NDArray[Any] = np.empty(links, kind)
    if type(value) is int and low <= value <= high:  # The usual case, and a small batch feels every check.
        values.fill(value)
        return values
    given = as_array(name, value)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (links,)):
        raise InputError(f"{name}: give a number, or one for each of the {links} links, not {value!r:.60}")
    is_usable = (given >= low) & (given <= high)
    if kind is int and given.dtype.kind == "f":
        is_usable &= given == np.floor(given)
    if not is_usable.all():
        numbers = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{name}: give {numbers} from {low} to {high}, not {given[~is_usable].flat[0]}")
    values[:] = given
    return values
