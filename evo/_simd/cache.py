"""Compiled kernels on disk. Whatever is wrong with the cache costs a compilation, and nothing more.

numba's own cache looks only at a kernel's file, so it misses a changed constant or helper in another. It also trusts
its files, and two processes can both claim one slot in its index. This one keeps numba's choice of folder and its
serialisation. Each compilation is one file, named by all that went into it, with a checksum.

numba has no public way to choose a cache. If the private parts used here change, importing this module or attaching
a cache raises, and `kernel` goes on without one.
"""

import hashlib
import pickle
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy
import scipy
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from evo._files import replacing
from evo._version import IMPORTED_SOURCE, source_digest

# Enough for a few versions or environments that are used in turn.
GENERATIONS_KEPT = 3


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


_GENERATION = _digest(IMPORTED_SOURCE, sys.version, [each.__version__ for each in (numba, llvmlite, numpy, scipy)])


def _settings() -> list[tuple[str, str]]:
    """numba's own, such as NUMBA_OPT, but for those that cannot change a kernel's code."""
    named = {name: repr(value) for name, value in vars(numba.config).items() if name.isupper()}
    return sorted(each for each in named.items() if not re.search("CACHE|THREAD|CUDA|^DEBUG$", each[0]))


def attach_cache(compiled: Any, function: Any) -> None:
    _expect(compiled, "_cache")
    with suppress(RuntimeError):  # Neither the install nor the user's cache is writable.
        compiled._cache = KernelCache(function)  # noqa: SLF001


def _expect(owner: object, *names: str) -> None:
    """Setting an attribute that numba no longer reads would fail in silence."""
    for name in names:
        getattr(owner, name)


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        _expect(self, "_cache_file", "_load_overload")
        kernel = function.__module__, function.__qualname__, self._impl.locator.get_source_stamp()
        self._cache_file = _Files(Path(self.cache_path) / f"kernels-{_GENERATION}", kernel)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            # numba would first import all that it can compile, for a fifth of a second. Kernels call none of it.
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _Files:
    """numba's key holds the argument types, the CPU with its features, and the closure."""

    def __init__(self, folder: Path, kernel: object) -> None:
        self._folder, self._kernel = folder, kernel

    def load(self, key: object) -> Any:
        content = self._path(key).read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        saved_key, compiled = pickle.loads(content[32:])
        return compiled if saved_key == key else None

    def save(self, key: object, compiled: object) -> None:
        path, content = self._path(key), dumps((key, compiled))
        if not self._folder.is_dir():
            self._prune()
            self._folder.mkdir(exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)

    def _path(self, key: object) -> Path:
        if source_digest() != IMPORTED_SOURCE:
            raise LookupError("evo has changed on disk, so this process may hold modules of two versions")
        return self._folder / _digest(self._kernel, key, _settings())

    def _prune(self) -> None:
        with suppress(OSError):  # Another process may be pruning too.
            newest_first = sorted(self._folder.parent.glob("kernels-*"), key=lambda each: -each.stat().st_mtime)
            for old in newest_first[GENERATIONS_KEPT - 1 :]:
                shutil.rmtree(old, ignore_errors=True)
