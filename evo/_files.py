"""Reading text as other programs save it, and writing files whole or not at all."""

import math
import os
import re
import secrets
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeAlias

import charset_normalizer

from evo._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 64 * 2**20

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]

Kind = Literal["design", "transfer table", "figure"]
_OPENINGS = {
    "transfer table": rb"(?s).{0,200}# evo transfer table",
    "figure": rb"\x89PNG|%PDF|%!PS|(?s:<.{0,1000})?<svg",
}


def read_text(path: PathLike) -> str:
    """A file's text with plain newlines and spaces, whatever its encoding and line ends."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    # Its own ranking is for prose. Keys and numbers are ASCII, so the reading with the least else is right.
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    text = min(map(str, readings), key=lambda text: len(re.sub(r"[\t-\r -~]+", "", text)), default="\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text (CSV, from a spreadsheet)")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    return text.lstrip("\ufeff").rstrip("\x1a")


def check_writable(path: PathLike, kind: Kind | None = None) -> None:
    """Refuse an output path before the long work whose result it is to hold. It may replace only a file of its kind."""
    target = Path(path).expanduser()
    if os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist; create it")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder is read-only; choose another")
    if not os.path.isfile(target):
        return
    if not os.access(target, os.R_OK | os.W_OK):
        raise InputError(f"cannot write {path}: the file is protected; choose another")
    if kind and target.stat().st_size and not _is_of_kind(target, kind):
        raise InputError(f"cannot write {path}: it exists and is no {kind}, so it would be lost; choose another name")


def _is_of_kind(path: Path, kind: Kind) -> bool:
    if kind != "design":
        with path.open("rb") as file:
            return re.match(_OPENINGS[kind], file.read(2048)) is not None
    with suppress(ValueError, RecursionError):
        settings = tomllib.loads(re.sub(r"\b0+(?=\d)", "", read_text(path)))  # A design may have a polynomial 013.
        return any(key.lower().replace("-", "_") in ("tx_antennas", "users", "scheme", "nr") for key in settings)
    return False


@contextmanager
def replacing(path: PathLike, kind: Kind | None = None) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path`, and its mode, once the block has written it."""
    check_writable(path, kind)
    target = Path(os.path.realpath(Path(path).expanduser()))
    scratch = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
            yield target
            return
        scratch.touch()
        if target.exists():
            shutil.copymode(target, scratch)
        yield scratch
        with scratch.open("ab") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str, kind: Kind | None = None) -> None:
    if unreadable := re.search(".*[\ud800-\udfff].*", text) if not text.isascii() else None:
        raise InputError(f"cannot write {path}: the name in {unreadable[0]!a:.200} is not UTF-8; rename that file")
    with replacing(path, kind) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
