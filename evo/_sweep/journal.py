"""The file from which a sweep resumes: a line of JSON for each combination that is done."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from evo._design.results import stored_design
from evo._errors import InputError
from evo._files import PathLike, check_writable
from evo._settings import digest, identity
from evo._sweep.rows import Columns
from evo._tables.lookup.table import TransferTable
from evo._version import PROVENANCE

_HEADING = {"evo_sweep": 1}
_WITHOUT_EFFECT = ("workers", "scheduler", "progress")


class Journal:
    def __init__(self, path: PathLike) -> None:
        check_writable(path)
        self._path = Path(path).expanduser()
        self._done: dict[str, tuple[Columns, list[str]]] = {}
        heading = json.dumps(_HEADING).encode()
        if not self._path.is_file() or not self._path.stat().st_size:
            self._path.write_bytes(heading)
        with self._path.open("rb") as file:
            if file.readline(100).strip() != heading:
                raise InputError(f"resume: {path} holds no sweep that this evo can read; choose another name")
            for line in file:
                with suppress(ValueError, LookupError, TypeError):  # A line that was cut short is done again.
                    entry = json.loads(line)
                    columns = {name: list(map(_restored, cells)) for name, cells in dict(entry["columns"]).items()}
                    self._done[entry["call"]] = columns, entry["warnings"]

    def get(self, call: str) -> tuple[Columns, list[str]] | None:
        return self._done.get(call)

    def add(self, call: str, columns: Columns, warnings: list[str]) -> None:
        line = json.dumps({"call": call, "columns": columns, "warnings": warnings}, default=lambda each: each.tolist())
        with self._path.open("a", encoding="utf-8", newline="\n") as file:
            file.write("\n" + line)
            file.flush()
            os.fsync(file.fileno())


def name_of_call(verb: str, design: object, arguments: dict[str, Any]) -> str:
    """Equal only for calls with the same result. So another copy of evo does them again."""
    kept = {key: value for key, value in arguments.items() if key not in _WITHOUT_EFFECT}
    tables = kept.get("table") if isinstance(kept.get("table"), list | tuple) else [kept.get("table")]
    kept["table"] = [TransferTable.load(each) if isinstance(each, str | os.PathLike) else each for each in tables or ()]
    return digest(
        [PROVENANCE, verb, identity(design), getattr(design, "label", None), json.dumps(kept, default=_content)]
    )


def _content(value: Any) -> Any:
    if isinstance(value, TransferTable):
        return [value.data.to_dict("list"), value.info]
    if isinstance(value, complex):
        return str(value)
    if hasattr(value, "__identity__"):
        return identity(value)
    if isinstance(value, range) or hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    raise InputError(f"resume: a {type(value).__name__} among the arguments cannot be recorded; give a list")


def _restored(cell: Any) -> Any:
    if isinstance(cell, dict) and "json" in cell:
        return stored_design(cell) or cell
    return tuple(cell) if isinstance(cell, list) else cell
