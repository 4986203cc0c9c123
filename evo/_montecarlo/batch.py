"""The batch contract: `(job, seed, batch) -> counts` is a pure function, and counts add.

Threads, clusters, resuming and reproducibility all follow from that.
"""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evo._settings import digest

Counts: TypeAlias = NDArray[Any]


class Batch(NamedTuple):
    """The `number`-th group of `size` trials at one point of a job, such as an SNR."""

    seed: int
    point: float
    number: int
    size: int


class Job(Protocol):
    """An immutable and picklable experiment."""

    @property
    def identity(self) -> dict[str, Any]:
        """Plain data that is equal only for jobs whose counts may be added."""

    @property
    def older_identities(self) -> list[dict[str, Any]]:
        """Those under which counts of the same meaning may have been saved."""

    @property
    def subject(self) -> object:
        """Its design or its code, which may be large, and goes to each worker only once."""

    @property
    def worker_bytes(self) -> int:
        """Roughly the memory that one batch needs."""

    def count(self, point: float, size: int, rng: np.random.Generator) -> Counts: ...

    def restored(self, counts: Counts, size: int) -> Counts | None:
        """Saved counts as `count` would give them, or None if it could not have."""


def run_batch(job: Job, batch: Batch) -> Counts:
    stream = np.random.SeedSequence(batch.seed, spawn_key=(int(digest(batch.point), 16), batch.number, batch.size))
    return job.count(batch.point, batch.size, np.random.default_rng(stream))
