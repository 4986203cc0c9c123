"""Immutable, validated settings, and registries that build them by name."""

import hashlib
import json
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, Self, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from evo._arguments import as_array, check_digits
from evo._errors import InputError, suggest


def _refuse_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"give a number, not {value}")
    return value


Whole = Annotated[int, BeforeValidator(_refuse_bool)]
Real = Annotated[float, BeforeValidator(_refuse_bool)]


class Settings(BaseModel):
    """Keyword settings that are checked once, never change, and compare by value.

    Bad input raises one `InputError`. A validator gives its reason by raising `ValueError`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**{key: self._tidy(key, value) for key, value in settings.items()})
        except ValidationError as error:
            raise InputError(self._explain(error)) from None

    @classmethod
    def key_names(cls) -> list[str]:
        """The keywords that this class takes.

        >>> codes.Uncoded.key_names()
        ['family', 'info_bits']
        """
        return list(cls.model_fields)

    @classmethod
    def _tidy(cls, key: str, value: Any) -> Any:
        """Accept numpy values, and a named choice in any letter case."""
        check_digits(key, value)
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if hasattr(value, "__array__") and hasattr(value, "requires_grad"):
            return as_array(key, value).tolist()
        field = cls.model_fields.get(key)
        if isinstance(value, str) and field and get_origin(field.annotation):
            choice = value.strip().lower()
            parts = get_args(field.annotation)  # The choices, or for an optional one, their `Literal` and None.
            return choice if choice in parts or any(choice in get_args(part) for part in parts) else value
        return value

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        # A misspelt key also leaves a key missing, and the misspelling is the cause.
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = "".join(f"[{part}]" if isinstance(part, int) else part for part in problem["loc"][:2])
        if problem["type"] == "extra_forbidden":
            return f"{key}: unknown key; {suggest(key, cls.key_names())}"
        if problem["type"] == "missing":
            return f"{key}: missing; add it"
        if problem["type"] == "value_error":
            reason = str(problem["ctx"]["error"])
            if key and re.match(r"[\w.\[\]]+: ", reason):  # From a nested table, which names its own key.
                return f"{key}.{reason}"
        elif problem["type"] == "tuple_type":
            reason = f"should be a list in square brackets, not {problem['input']!r:.60}"
        else:
            expected = problem["msg"].split(", unable")[0].split(" after validation")[0].split(" ", 1)[1]
            reason = f"{expected}, not {problem['input']!r:.60}"
        return f"{key}: {reason}" if key else reason

    def __keywords__(self) -> dict[str, Any]:
        """The keywords that would build this object again."""
        return {key: value for key in type(self).model_fields if (value := getattr(self, key)) is not None}

    def __identity__(self) -> dict[str, Any]:
        """The settings that decide behaviour. An object read from a file puts the file's content here.

        Stored tables and counts are matched by this. So a setting added later must default to None.
        """
        return {key: identity(value) for key, value in self.__keywords__().items()}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed, and checked again.

        >>> codes.Turbo().replace(info_bits=40).length
        132
        """
        return type(self)(**(self.__keywords__() | changes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and identity(self) == identity(other)

    def __hash__(self) -> int:
        return hash(digest(identity(self)))

    def __repr_args__(self) -> Any:
        return self.__keywords__().items()

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        # Cached properties hold large arrays and compiled kernels, which a worker makes for itself.
        fields = {key: getattr(self, key) for key in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}


def plain(value: Any) -> Any:
    """Settings as plain data, as a design file holds them."""
    return _unpacked(value.__keywords__() if hasattr(value, "__keywords__") else value, plain)


def identity(value: Any) -> Any:
    """Plain data that is equal only for settings that behave alike."""
    return value.__identity__() if hasattr(value, "__identity__") else _unpacked(value, identity)


def _unpacked(value: Any, convert: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: convert(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [convert(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def digest(data: object) -> str:
    """A short, stable name for plain data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


Member = TypeVar("Member", bound=Settings)


@dataclass(frozen=True)
class Registry(Generic[Member]):
    """Classes chosen by the value of one key, and imported only when chosen."""

    key: str
    default: str
    members: Mapping[str, str]

    def lookup(self, name: object) -> type[Member]:
        target = self.members.get(str(name).strip().lower())
        if target is None:
            raise InputError(f"{self.key}: unknown value {name!r}; {suggest(name, self.members)}")
        member: type[Member] = pkgutil.resolve_name(target)
        return member

    def build(self, settings: object) -> Member:
        """From a name, or a mapping of settings."""
        if isinstance(settings, str):
            settings = {self.key: settings}
        if not isinstance(settings, Mapping):
            raise InputError(f"give a table of settings with the key '{self.key}', not {settings!r:.60}")
        return self.lookup(settings.get(self.key, self.default))(**settings)
