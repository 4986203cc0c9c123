"""The job that runs a link, and what all ways of sampling have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evo._design import Design, scheme_of
from evo._design.corrections import identity_of_counts
from evo._montecarlo.batch import Counts
from evo._montecarlo.ledger import LateColumn
from evo._montecarlo.runner import Runner
from evo._simd import LANES
from evo._simulation.goal import Goal
from evo._simulation.links import link_of
from evo._simulation.tally import BIT_ERRORS, Tally

Request = tuple[float, int]


@dataclass(frozen=True)
class LinkJob(ABC):
    design: Design
    for_ber: bool = False  # Such jobs have always saved their squared bit errors, under a hash of their own.

    @property
    def identity(self) -> dict[str, Any]:
        return {"design": identity_of_counts(scheme_of(self.design))} | (
            {"squared_bit_errors": True} if self.for_ber else {}
        )

    @property
    def late_column(self) -> LateColumn | None:
        """Counts that were saved without their squared bit errors get the largest that these could have been."""
        return None if self.for_ber else lambda counts: counts[..., BIT_ERRORS] * scheme_of(self.design).info_bits

    @property
    def worker_bytes(self) -> int:
        return link_of(self.design).worker_bytes

    @abstractmethod
    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts: ...


class Sampler(ABC):
    """Plans rounds of batches until every point meets its goal."""

    method: str

    def __init__(self, job: LinkJob, runner: Runner) -> None:
        self.job, self.design, self.runner = job, job.design, runner

    @abstractmethod
    def tally(self, ebn0_db: float) -> Tally | None:
        """The evidence so far, or None before there is any."""

    def _frames_spent(self, ebn0_db: float) -> int:
        """The super-frames that count against this point's limit."""
        return self.runner.trials[ebn0_db]

    @abstractmethod
    def _plan(self, unfinished: Sequence[float], goal: Goal) -> tuple[list[Request], float]:
        """The next round, and a guess at the super-frames still to come."""

    def reason_to_stop(self, ebn0_db: float, goal: Goal) -> str | None:
        tally = self.tally(ebn0_db)
        reason = goal.reason_to_stop(tally, self._frames_spent(ebn0_db)) if tally else None
        return reason or self.runner.halted

    def measure(self, ebn0_db: Sequence[float], goal: Goal) -> None:
        while unfinished := [point for point in dict.fromkeys(ebn0_db) if not self.reason_to_stop(point, goal)]:
            requests, to_come = self._plan(unfinished, goal)
            self.runner.run(requests, self.runner.trials.total() + to_come, lambda point: self._job_at(point, goal))

    def _job_at(self, point: float, goal: Goal) -> LinkJob:
        """For this point's next round."""
        return self.job

    def _batches(self, point: float, frames: int, parts: int) -> Iterator[Request]:
        """Split the frames into at least `parts` batches where they fill that many, and keep each quick."""
        size = min(link_of(self.design).batch_limit, LANES * max(frames // (parts * LANES), 1))
        for start in range(0, frames, size):
            yield point, min(size, frames - start)
