"""What an abstracted receiver keeps between the rounds of HARQ."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from evo._arrays import Floats, Ints
from evo._errors import InputError
from evo._simd import LANES

MOST_ROUNDS = 16

BLOCK = np.dtype([("bler", float), ("payload", np.int32), ("base_graph", np.int16), ("rounds", np.int16)])
GRANT = np.dtype([(name, np.int16) for name in ("prbs", "layers", "elements", "symbol_bits", "version", "is_heard")])


class History(NamedTuple):
    """The SINRs are kept whole, since the copies of a bit must meet the very resources that they met."""

    blocks: NDArray[Any]  # `(links,)` of `BLOCK`. One with no rounds has nothing else either.
    grants: NDArray[Any]  # `(links, rounds)` of `GRANT`.
    sinr: Floats  # `(links, rounds, resources)`: of the allocated PRBs only, with the layers of each together.

    @classmethod
    def empty(cls, links: int, rounds: int, resources: int) -> "History":
        in_whole_lanes = -(-resources // LANES) * LANES
        sinr = np.zeros((links, rounds, in_whole_lanes), np.float32)
        return cls(np.zeros(links, BLOCK), np.zeros((links, rounds), GRANT), sinr)

    def with_room(self, rounds: int, resources: int) -> "History":
        """A copy. It may drop rounds that no link has had."""
        wider = History.empty(len(self.blocks), rounds, max(resources, self.sinr.shape[2]))
        kept = min(rounds, self.grants.shape[1])
        wider.blocks[:] = self.blocks
        wider.grants[:, :kept] = self.grants[:, :kept]
        wider.sinr[:, :kept, : self.sinr.shape[2]] = self.sinr[:, :kept]
        return wider


class HarqState:
    """Each link's transport block, and what its rounds so far have brought. Assign to it by index.

    Reading by index gives a copy, even for a slice.

    >>> link = nr.Abstraction()
    >>> state = link(np.ones((3, 4)), mcs=9).state
    >>> state[[0, 2]] = link.new_state(2)  # These two were decoded.
    >>> state.rounds.tolist(), state[1:].info_bits.tolist()
    ([0, 1, 0], [848, 0])
    """

    __module__ = "evo.nr"

    def __init__(self, history: History) -> None:
        self._history = history

    @property
    def rounds(self) -> Ints:
        """How often each link's block has been sent. With 0, its next grant starts a new one."""
        return self._history.blocks["rounds"].astype(int)

    @property
    def info_bits(self) -> Ints:
        """The size of each link's block."""
        return self._history.blocks["payload"].astype(int)

    def __len__(self) -> int:
        return len(self._history.blocks)

    def __repr__(self) -> str:
        return f"<HarqState of {len(self)} links, {np.count_nonzero(self.rounds)} with a block>"

    def __copy__(self) -> Self:
        return self[:]

    def __getitem__(self, index: Any) -> Self:
        links = self._links(index)
        return type(self)(History._make(each[links] for each in self._history))

    def __setitem__(self, index: Any, value: "HarqState") -> None:
        links = self._links(index)
        given = history_of("a state's items", value)
        if len(value) not in (1, len(links)):
            raise InputError(f"state: {len(value)} links cannot fill {len(links)} places; give as many, or one")
        room = np.maximum(self._history.sinr.shape[1:], given.sinr.shape[1:]).tolist()
        if list(self._history.sinr.shape[1:]) != room:
            self._history = self._history.with_room(*room)
        for own, new in zip(self._history, given.with_room(*room), strict=True):
            own[links] = new

    def _links(self, index: Any) -> Ints:
        if isinstance(index, int | np.integer):
            if not -len(self) <= index < len(self):
                raise IndexError(f"state: has {len(self)} links, and so no link {index}")
            return np.array([index])
        return np.arange(len(self))[index].ravel()


def history_of(name: str, state: object) -> History:
    if not isinstance(state, HarqState):
        raise InputError(f"{name}: give a result's `state`, or one from `new_state`, not {state!r:.60}")
    return state._history  # noqa: SLF001
