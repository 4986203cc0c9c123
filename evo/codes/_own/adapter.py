"""A user's own Python class as a code."""

import hashlib
import json
import threading
from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import JsonValue, PrivateAttr

from evo._errors import InputError
from evo._own import copy_of, definition_of, made_from, source_in
from evo._simd import LaneArray, from_lanes, to_lanes
from evo.codes._code import Code, Codec, LaneDecoder
from evo.codes._own.checks import CheckedCode

# Each decoder has a copy of the user's object. Threads share the copy that encodes, which need not be thread-safe.
_SHARED = threading.RLock()


class _OwnCode(Code):
    family: Literal["python"] = "python"
    name: str

    _fingerprint: str = PrivateAttr()

    @property
    @abstractmethod
    def _original(self) -> Any:
        """The object of the user's class. Only copies of it are called."""

    def _examine(self, definition: str) -> None:
        digest = hashlib.sha256(definition.encode())
        for response in self._new_checked().probe():
            digest.update(response.tobytes())
        self._fingerprint = digest.hexdigest()[:16]

    @cached_property
    def _checked(self) -> CheckedCode:
        return self._new_checked()

    def _new_checked(self) -> CheckedCode:
        with _SHARED:
            return CheckedCode(copy_of(self._original))

    @property
    def info_bits(self) -> int:
        return self._checked.info_bits

    @property
    def length(self) -> int:
        return self._checked.length

    def __identity__(self) -> dict[str, Any]:
        sizes = {"info_bits": self.info_bits, "length": self.length}
        return {"family": self.family, "name": self.name, "fingerprint": self._fingerprint} | sizes

    def _encode(self, data: LaneArray) -> LaneArray:
        with _SHARED:
            words = self._checked.encode((from_lanes(data) < 0).astype(np.uint8))
        return to_lanes(1.0 - 2.0 * words)

    def __codec__(self) -> Codec:
        return Codec(self._encode, lambda: _Decoder(self._new_checked()), self._checked.state_size > 0)


class ObjectCode(_OwnCode):
    """An object as it was when given. Later changes to the user's own do not reach it."""

    _object: Any = PrivateAttr()

    def __init__(self, code: object) -> None:
        super().__init__(name=type(code).__name__)
        self._object = copy_of(code)
        self._examine(definition_of(code))

    @property
    def _original(self) -> Any:
        return self._object

    def replace(self, **changes: Any) -> Any:
        raise InputError(f"{', '.join(changes)}: {self.name} is your own class; make a new object of it instead")


class FileCode(_OwnCode):
    """The class `name` in the Python file at `path`, called with `arguments`. The file is run."""

    path: Path
    arguments: dict[str, JsonValue] | None = None

    # Private attributes are pickled, so a worker needs no file.
    _source: str = PrivateAttr()

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._source = source_in(self.path)
        self.__dict__["path"] = self.path.expanduser().absolute()
        self._examine(self._source + json.dumps(self.arguments or {}, sort_keys=True))

    @cached_property
    def _original(self) -> Any:
        return made_from(self._source, self.path, self.name, self.arguments)


class _Decoder(LaneDecoder):
    """The information bits have rows of their own, as bits that are not sent.

    The first row of the state is 1 in a lane that starts afresh. The rest is the user's.
    """

    def __init__(self, code: CheckedCode) -> None:
        super().__init__(code.length + code.info_bits, 1 + code.state_size, code.length + np.arange(code.info_bits))
        self._code = code

    def step(self, state: LaneArray) -> None:
        own = from_lanes(state[1:]).copy()
        own[state[0] == 1] = 0
        llr = np.log(from_lanes(self.channel[: self._code.length]), dtype=float)
        self.extrinsic[:] = np.exp(np.hstack(self._code.siso(llr, own))).T
        state[0], state[1:] = 0, own.T
