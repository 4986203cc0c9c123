"""Saved counts: an append-only file with one JSON record for each finished batch.

A record stands alone and names its job, seed and batch. So a torn record is simply run again, a
repeated one counts once, and files are merged by joining them.
"""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from evo._errors import InputError
from evo._files import PathLike, write_text
from evo._montecarlo.batch import Batch, Counts
from evo._settings import digest

FORMAT_VERSION = 1

_OPENING = '{"evo_counts":'

# A job's last column may be younger than its format. It is then saved apart, and this stands in where it is missing.
LateColumn = Callable[[Counts], Counts]


class Ledger:
    """The records of one job in a file, which other jobs and processes may share."""

    def __init__(self, path: PathLike, identity: dict[str, Any], late_column: LateColumn | None = None) -> None:
        self._path, self._late_column = Path(path).expanduser(), late_column
        self._job = digest(identity)
        records = [r for r in _records(self._path) if r["job"] == self._job] if self._path.exists() else []
        self.saved: dict[Batch, Counts] = {
            Batch(*record["batch"]): self._counts_in(record) for record in records if "batch" in record
        }
        self._unwritten = "" if records else _line({"job": self._job, "settings": identity})
        self._is_failing = False
        try:
            self._path.open("a").close()
        except OSError as error:
            raise InputError(f"resume: cannot write {path}: {error.strerror}; choose another file") from None

    def _counts_in(self, record: dict[str, Any]) -> Counts:
        counts = np.array(record["counts"])
        if self._late_column is None:
            return counts
        last = np.array(record["last_column"]) if "last_column" in record else self._late_column(counts)
        return np.concatenate([counts, last[..., None]], axis=-1)

    def add(self, batch: Batch, counts: Counts) -> None:
        """Save a batch. If the disk is full, carry on, and try again with the next one."""
        parts = (
            {"counts": counts[..., :-1], "last_column": counts[..., -1]} if self._late_column else {"counts": counts}
        )
        self._unwritten += _line({"job": self._job, "batch": batch} | {key: p.tolist() for key, p in parts.items()})
        try:
            with self._path.open("a", encoding="ascii") as file:
                file.write(self._unwritten)
                file.flush()
                os.fsync(file.fileno())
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


def jobs_in(path: PathLike) -> dict[str, dict[str, Any]]:
    """The identity of each job of which this file has counts, by its digest. It is empty if its record was lost."""
    path = Path(path).expanduser()
    records = list(_records(path)) if path.is_file() else []
    identities = {record["job"]: record["settings"] for record in records if "settings" in record}
    return {record["job"]: identities.get(record["job"], {}) for record in records if "batch" in record}


def merge_counts(sources: Iterable[PathLike], output: PathLike) -> int:
    """Join files of saved counts into `output`, keeping what it holds. Returns the number of distinct batches.

    Runs add up only if they had different seeds: the same seed repeats the same frames.

    >>> design = Design(tx_antennas=2, code={"info_bits": 40})
    >>> runs = [simulate(design, 0, max_frames=16, seed=seed, resume=f"{seed}.jsonl") for seed in (1, 2)]
    >>> merge_counts(["1.jsonl", "2.jsonl", "2.jsonl"], "all.jsonl")
    2
    """
    paths = [Path(source).expanduser() for source in sources]
    if Path(output).expanduser().exists():
        paths.insert(0, Path(output).expanduser())
    distinct = {(r["job"], *r.get("batch", ())): r for path in paths for r in _records(path)}
    write_text(output, "".join(map(_line, distinct.values())))
    return sum("batch" in record for record in distinct.values())


def _line(record: dict[str, Any]) -> str:
    return json.dumps({"evo_counts": FORMAT_VERSION} | record, separators=(",", ":")) + "\n"


def _records(path: Path) -> Iterator[dict[str, Any]]:
    try:
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    start = text.strip("\0\n")
    if _OPENING not in text and not _OPENING.startswith(start):
        raise InputError(f"{path} is not a file of saved counts; give a new name, so that it is left as it is")
    # Splitting at openings and not at line ends frees a record that was appended to a torn one.
    for rest in text.split(_OPENING)[1:]:
        try:
            record, _ = json.JSONDecoder().raw_decode(_OPENING + rest)
        except json.JSONDecodeError:
            continue
        if record["evo_counts"] != FORMAT_VERSION:
            raise InputError(f"{path} has counts in format {record['evo_counts']}; upgrade evo to read them")
        yield record
