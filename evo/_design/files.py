"""The TOML form of a design. The names of other files are relative to it, in whichever table they stand."""

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from evo._errors import InputError
from evo._files import PathLike, read_text

FORMAT_VERSION = 1
_MAX_DEPTH, _MAX_INTEGER = 32, 1e100

_TEXT = r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
_KEY = r"""(?:\bfeed(?:back|forward)|["']feed(?:back|forward)["'])\s*=\s*"""
_POLYNOMIALS = re.compile(rf"{_KEY}(?:\[(?:#.*|[^\]#])*+\]|\w+)|({_TEXT})", re.IGNORECASE)
_PREFIXED_NUMBER = re.compile(rf"({_TEXT})|\b0\w+")


def read_design(path: PathLike) -> dict[str, Any]:
    text = _POLYNOMIALS.sub(lambda match: match[1] or _quote_prefixed(match[0]), read_text(path))
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a design") from None
    except ValueError as error:  # Not only TOMLDecodeError: Python refuses a number of thousands of digits.
        raise InputError(f"{path} is not valid TOML: {error!s:.100}{_quote_line(text, str(error))}") from None
    _check_size(settings, path)
    settings = _with_plain_keys(settings, path)
    version = settings.pop("format", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: format: this evo reads design format {FORMAT_VERSION}, not {version!r}; upgrade evo")
    folder = Path(path).expanduser().resolve().parent
    return _with_paths(settings, lambda name: os.path.realpath(folder / Path(name.replace("\\", "/")).expanduser()))


def programs_in(settings: Any) -> list[str]:
    """The Python files that building these settings would run."""
    if isinstance(settings, dict) and str(settings.get("family")).strip().lower() == "python":
        return [str(settings.get("path", "that it names"))]
    if isinstance(settings, dict) and isinstance(settings.get("estimator"), dict):  # It can be of no other family.
        settings = settings | {"estimator": settings["estimator"] | {"family": "python"}}
    inner = settings.values() if isinstance(settings, dict) else settings if isinstance(settings, list) else ()
    return [program for each in inner for program in programs_in(each)]


def _check_size(value: Any, path: PathLike, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise InputError(f"{path} is nested too deeply to be a design")
    if isinstance(value, int) and abs(value) > _MAX_INTEGER:
        raise InputError(f"{path} has a whole number over {_MAX_INTEGER:g}; check its digits")
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_size(each, path, depth + 1)


def to_toml(settings: dict[str, Any], folder: Path) -> str:
    def relative(name: str) -> str:
        try:
            return Path(os.path.relpath(Path(name).resolve(), folder.resolve())).as_posix()
        except ValueError:  # On another drive.
            return name

    text = tomli_w.dumps({"format": FORMAT_VERSION} | _with_paths(settings, relative))
    return re.sub(r"\[\n((?: +[^\[\]\n]+,\n)+) *\]", _on_one_line, text)


def _quote_prefixed(setting: str) -> str:
    """Polynomials are read from their text. TOML would turn 0o13 into eleven, and refuses 013."""
    return _PREFIXED_NUMBER.sub(lambda match: match[1] or f'"{match[0]}"', setting)


def _on_one_line(array: re.Match[str]) -> str:
    return "[" + " ".join(item.strip() for item in array[1].splitlines()).rstrip(",") + "]"


def _quote_line(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    return f"; check `{line:.80}` (text needs straight quotes, and decimals a point)" if line else ""


def _with_plain_keys(table: dict[str, Any], path: PathLike) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name in plain:
            raise InputError(f"{path}: {name}: given twice; remove one")
        plain[name] = _in_tables(name, value, lambda inner: _with_plain_keys(inner, path))
    return plain


def _with_paths(table: dict[str, Any], convert: Callable[[str], str], name: str = "") -> dict[str, Any]:
    def converted(key: str, value: Any) -> Any:
        if isinstance(value, str) and (key == "path" or (name, key) == ("code", "interleaver")):
            return convert(value)
        return _in_tables(key, value, lambda inner: _with_paths(inner, convert, key))

    return {key: converted(key, value) for key, value in table.items()}


def _in_tables(key: str, value: Any, change: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    """Apply `change` to a table, or to each table of a list of codes."""
    if key == "code" and isinstance(value, list):
        return [_in_tables(key, item, change) for item in value]
    return change(value) if isinstance(value, dict) else value
