"""Saved counts: an append-only file with one JSON record for each finished batch.

A record stands alone and names its job, seed and batch. So a torn or damaged record is simply run again, a
repeated one counts once, and files are merged by joining them.
"""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, NonNegativeInt, PositiveInt, ValidationError, model_validator

from evo._errors import InputError
from evo._files import PathLike, check_writable
from evo._montecarlo.batch import Batch, Counts, Job
from evo._settings import digest
from evo._version import PROVENANCE

FORMAT_VERSION = 1

_OPENING = '{"evo_counts":'


class _Record(BaseModel, extra="allow"):
    job: str
    settings: dict[str, Any] | None = None
    batch: tuple[NonNegativeInt, FiniteFloat, NonNegativeInt, PositiveInt] | None = None
    counts: Annotated[list[Any], Field(min_length=1)] | None = None
    last_column: Any = None

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        has_counts = self.values.dtype.kind in "if" and np.isfinite(self.values).all()
        if not (has_counts if self.batch else self.settings):
            raise ValueError("it has neither settings nor counts")
        return self

    @property
    def key(self) -> tuple[object, object, str]:
        """With its counts, since of two copies that differ, only its job can tell which is damaged."""
        return self.job, self.batch, str(self.counts)

    @property
    def values(self) -> Counts:
        counts, last = np.array(self.counts), np.array(self.last_column)
        return counts if self.last_column is None else np.concatenate([counts, last[..., None]], axis=-1)


class Ledger:
    """A file of counts, which several jobs and processes may share."""

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).expanduser()
        self._records = list(_records(self._path)) if os.path.exists(self._path) else []
        self._described = {record.job for record in self._records if record.settings is not None}
        self._unwritten, self._is_failing = "", False
        try:
            self._path.open("a").close()
        except OSError as error:
            raise InputError(f"resume: cannot write {path}: {error.strerror}; choose another file") from None

    @property
    def identities(self) -> list[dict[str, Any]]:
        """Of the jobs that have counts here."""
        counted = {record.job for record in self._records if record.batch}
        return [record.settings for record in self._records if record.settings and record.job in counted]

    def trials(self, job: Job) -> Counter[float]:
        trials = Counter[float]()
        for batch in self._of(job):
            trials[batch.point] += batch.size
        return trials

    def counts(self, job: Job) -> dict[Batch, Counts]:
        usable, saved = {}, self._of(job)
        for batch, records in saved.items():
            for record in records:
                if (counts := job.restored(record.values, batch.size)) is not None:
                    usable[batch] = counts
        _say_damaged(self._path, len(saved) - len(usable))
        return usable

    def add(self, job: Job, batch: Batch, counts: Counts) -> None:
        """Save a batch. If the disk is full, carry on, and try again with the next one."""
        if (name := digest(job.identity)) not in self._described:
            self._unwritten += _line({"job": name, "settings": job.identity})
            self._described.add(name)
        self._unwritten += _line({"job": name, "batch": batch, "counts": counts.tolist()} | PROVENANCE)
        try:
            _append(self._path, self._unwritten)
        except OSError as error:
            if not self._is_failing:
                warnings.warn(
                    f"cannot save counts to {self._path}: {error.strerror}. The run goes on, and saves them "
                    "if space is freed before it ends.",
                    RuntimeWarning,
                    stacklevel=1,
                )
            self._is_failing = True
        else:
            self._unwritten, self._is_failing = "", False

    def _of(self, job: Job) -> dict[Batch, list[_Record]]:
        names, found = set(map(digest, [job.identity, *job.older_identities])), dict[Batch, list[_Record]]()
        for record in self._records:
            if record.batch and record.job in names:
                found.setdefault(Batch(*record.batch), []).append(record)
        return found


def merge_counts(sources: Iterable[PathLike], output: PathLike) -> int:
    """Add files of saved counts to `output`, which a run may be writing. Returns its number of distinct batches.

    Runs add up only if they had different seeds: the same seed repeats the same frames.

    >>> design = Design(tx_antennas=2, code={"info_bits": 40})
    >>> runs = [simulate(design, 0, max_frames=16, seed=seed, resume=f"{seed}.jsonl") for seed in (1, 2)]
    >>> merge_counts(["1.jsonl", "2.jsonl", "2.jsonl"], "all.jsonl")
    2
    """
    check_writable(target := Path(output).expanduser())
    paths = [sources] if isinstance(sources, str | os.PathLike) else sources
    offered = {record.key: record for path in paths for record in _records(Path(path).expanduser())}
    held = {record.key for record in _records(target)} if target.exists() else set()
    new = (record.model_dump(exclude_none=True) for key, record in offered.items() if key not in held)
    try:
        _append(target, "".join(map(_line, new)))
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    return len({(job, batch) for job, batch, _ in held | offered.keys() if batch})


def _append(path: Path, lines: str) -> None:
    with path.open("ab") as file:
        file.write(lines.encode("ascii"))
        file.flush()
        os.fsync(file.fileno())


def _line(record: dict[str, Any]) -> str:
    return json.dumps({"evo_counts": FORMAT_VERSION} | record, separators=(",", ":")) + "\n"


def _records(path: Path) -> Iterator[_Record]:
    try:
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not re.search(rf"^\0*{_OPENING}", text, re.MULTILINE) and not _OPENING.startswith(text.strip("\0\n")):
        raise InputError(f"{path} is not a file of saved counts; give a new name, so that it is left as it is")
    damaged = 0
    # Splitting at openings and not at line ends frees a record that was appended to a torn one.
    for rest in text.split(_OPENING)[1:]:
        try:
            record, _ = json.JSONDecoder().raw_decode(_OPENING + rest)
        except (ValueError, RecursionError):
            continue
        if record["evo_counts"] != FORMAT_VERSION:
            raise InputError(f"{path} has counts in format {record['evo_counts']!s:.20}; upgrade evo to read them")
        try:
            yield _Record.model_validate(record)
        except ValidationError:
            damaged += 1
    _say_damaged(path, damaged)


def _say_damaged(path: Path, count: int) -> None:
    if count:
        warnings.warn(f"{path}: {count} damaged record(s) of counts are not used", RuntimeWarning, stacklevel=1)
