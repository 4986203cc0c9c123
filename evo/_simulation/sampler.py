"""The job that runs a link, and what all ways of sampling have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evo._design import Design, scheme_of
from evo._design.corrections import identity_of_counts
from evo._montecarlo.batch import Counts
from evo._montecarlo.runner import Runner
from evo._simd import LANES
from evo._simulation.goal import Goal
from evo._simulation.links import link_of
from evo._simulation.tally import BIT_ERRORS, Tally, are_rows, row_width

Request = tuple[float, int]


@dataclass(frozen=True)
class LinkJob(ABC):
    design: Design

    @property
    def identity(self) -> dict[str, Any]:
        return {"design": identity_of_counts(scheme_of(self.design))}

    @property
    def older_identities(self) -> list[dict[str, Any]]:
        return []

    @property
    def subject(self) -> Design:
        return self.design

    @property
    def worker_bytes(self) -> int:
        return link_of(self.design).worker_bytes

    @abstractmethod
    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts: ...

    @abstractmethod
    def restored(self, counts: Counts, size: int) -> Counts | None: ...


class CountingJob(LinkJob):
    """Its counts are rows of whole numbers, in an array of `shape` before the last axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {"squared_bit_errors": True}

    @property
    def older_identities(self) -> list[dict[str, Any]]:
        return [{key: value for key, value in self.identity.items() if key != "squared_bit_errors"}]

    def restored(self, counts: Counts, size: int) -> Counts | None:
        scheme = scheme_of(self.design)
        if counts.shape == (*self.shape, row_width(scheme) - 1):  # Its squared bit errors may be this large.
            counts = np.append(counts, counts[..., [BIT_ERRORS]] * scheme.info_bits, axis=-1)
        is_usable = counts.shape[:-1] == self.shape and counts.dtype.kind == "i" and are_rows(scheme, counts, size)
        return counts if is_usable else None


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
        points = dict.fromkeys(ebn0_db)
        while not self.runner.halted and (
            unfinished := [each for each in points if not self.reason_to_stop(each, goal)]
        ):
            requests, to_come = self._plan(unfinished, goal)
            self.runner.run(requests, self.runner.trials.total() + to_come, lambda point: self._job_at(point, goal))

    def _job_at(self, point: float, goal: Goal) -> LinkJob:
        """For this point's next round."""
        return self.job

    def batches(self, point: float, frames: int, parts: int) -> Iterator[Request]:
        """Split the frames into at least `parts` batches where they fill that many, and keep each quick."""
        size = min(link_of(self.design).batch_limit, LANES * max(frames // (parts * LANES), 1))
        for start in range(0, frames, size):
            yield point, min(size, frames - start)
