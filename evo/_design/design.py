"""The public face of a design: its settings as data."""

import html
import json
import os
from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from evo._design.files import programs_in, read_design, to_toml
from evo._design.keys import IdmKeys
from evo._design.nr_words import slot_keys
from evo._design.scheme import SCHEMES, Scheme
from evo._errors import InputError
from evo._files import PathLike, check_writable, replacing, write_text
from evo._settings import Settings, identity, plain

_CHOOSING_KEYS = {"code": "family", "channel": "fading"}

if TYPE_CHECKING:  # A design has its scheme's keys as attributes, and a type checker is shown the usual scheme's.

    class _Keys(IdmKeys):
        channel: Any  # Each kind has keys of its own.

else:
    _Keys = object


class Design(_Keys):
    """What is sent, over what channel, and how it is received. It is checked once and never changes.

    The keywords are the keys of a design file. `scheme` decides which apply, and only those become attributes.
    `code` and `channel` take an object from `evo.codes` or `evo.channels`, or a dict of its settings.
    A key that is left out, or is None, takes the scheme's default.

    >>> design = Design(tx_antennas=4, powers=[0.1737, 0.2983, 0.528])
    >>> round(design.rate, 3)
    1.998
    >>> design.replace(rx_antennas=2).rx_antennas
    2
    """

    __module__ = "evo"
    __signature__ = Signature(  # For help() and for completion.
        [Parameter(key, Parameter.KEYWORD_ONLY, default=None) for key in IdmKeys.key_names()]
        + [Parameter("of_rivals", Parameter.VAR_KEYWORD)]
    )

    def __init__(self, **keys: Any) -> None:
        usual = IdmKeys.key_names()
        if "nr" in keys:
            words = keys.pop("nr")
            for key in keys.keys() & words.keys() if isinstance(words, dict) else ():
                raise InputError(f"{key}: is given both in `nr` and beside it; keep one")
            keys = slot_keys(words | keys if isinstance(words, dict) else words)
        built = SCHEMES.build({key: value for key, value in keys.items() if value is not None or key not in usual})
        vars(self).update({key: getattr(built, key) for key in built.key_names()}, _scheme=built)

    @property
    def rate(self) -> float:
        """R, the information bits of all layers over the channel uses of a super-frame, with tails and pilots counted.

        >>> Design(tx_antennas=2, layers=2, code={"family": "uncoded"}).rate
        4.0
        """
        return scheme_of(self).rate

    @classmethod
    def load(cls, path: PathLike, *, run_code: bool = False) -> "Design":
        """Read a design file, in TOML. One whose code is a Python file is refused, unless `run_code` lets that run.

        >>> Design(tx_antennas=4).save("design.toml")
        >>> Design.load("design.toml").tx_antennas
        4
        """
        settings = read_design(path)
        if not run_code and (programs := programs_in(settings)):
            raise InputError(
                f"{path}: opening it would run the Python file {', '.join(programs)}; if you trust that, give "
                "--run-code, or use Design.load(path, run_code=True)"
            )
        try:
            return cls(**settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a design file, without the optional keys that are not set.

        Measured gains that have no file get one beside it.

        >>> Design(users=2, rx_antennas=2).save("uplink.toml")
        """
        settings, target = plain(self), Path(path).expanduser()
        if isinstance(settings.get("estimator"), dict) and "path" not in settings["estimator"]:
            raise InputError(
                "estimator: an object cannot be saved in a design file; put its class in a Python file, and give "
                'estimator={"path": ..., "name": ...}'
            )
        if isinstance(settings["channel"].get("gains"), np.ndarray):
            check_writable(path, "design")
            # Named for its content, so that it never replaces the gains of a design saved before.
            beside = target.with_name(f"{target.stem}-gains-{identity(self.channel)['gains'][:8]}.npy")
            with replacing(beside) as scratch, scratch.open("wb") as file:
                np.save(file, settings["channel"].pop("gains"))
            settings["channel"]["path"] = str(beside.resolve())
        write_text(path, to_toml(settings, target.parent), "design")

    def replace(self, **changes: Any) -> "Design":
        """A copy with some settings changed, and checked again. A key such as "code.info_bits" changes one inside.

        >>> Design(tx_antennas=4).replace(layers=2).powers
        (1.0, 1.0)
        >>> Design(tx_antennas=4).replace(**{"code.info_bits": 512}).code.info_bits
        512
        """
        whole = {key: value for key, value in changes.items() if "." not in key}
        scheme = scheme_of(self)
        inner = dict[str, dict[str, Any]]()
        for key in changes.keys() - whole.keys():
            table, _, name = key.partition(".")
            inner.setdefault(table, {})[name] = changes[key]
        for table, own in inner.items():
            whole[table] = _changed_inside(table, whole.get(table, scheme.__keywords__().get(table)), own)
        return design_of(scheme.replace(**whole))

    def __keywords__(self) -> dict[str, Any]:
        return scheme_of(self).__keywords__()

    def __identity__(self) -> Any:
        return identity(scheme_of(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and scheme_of(self) == scheme_of(other)

    def __hash__(self) -> int:
        return hash(scheme_of(self))

    def __setattr__(self, key: str, value: object) -> NoReturn:
        raise InputError(f"{key}: a design is frozen; use replace({key}=...)")

    def __deepcopy__(self, memo: object = None) -> "Design":
        return self

    def __repr__(self) -> str:
        return f"Design({', '.join(f'{key}={value!r}' for key, value in self.__keywords__().items())})"

    def _repr_html_(self) -> str:
        text = to_toml(json.loads(json.dumps(plain(self), default=lambda array: f"an array of {array.shape}")), Path())
        return f"<strong>{html.escape(scheme_of(self).title)}</strong><pre>{html.escape(text)}</pre>"


def _changed_inside(name: str, table: Any, changes: dict[str, Any]) -> Any:
    """Of several codes, each is changed."""
    if isinstance(table, list | tuple) and name == "code":
        return [_changed_inside(name, each, changes) for each in table]
    if isinstance(table, str) and name in _CHOOSING_KEYS:
        table = {_CHOOSING_KEYS[name]: table}
    if not isinstance(table, dict | Settings):
        raise InputError(f"{name}.{min(changes)}: this design has no table '{name}'; try code or channel")
    return (table if isinstance(table, dict) else table.__keywords__()) | changes


def scheme_of(design: Design | PathLike) -> Scheme:
    """The checked keys behind a design, which know what follows from them."""
    scheme: Scheme = vars(as_design(design))["_scheme"]
    return scheme


def design_of(scheme: Scheme) -> Design:
    return Design(**scheme.__keywords__())


def as_design(design: Design | PathLike) -> Design:
    if isinstance(design, str | os.PathLike):
        return Design.load(design)
    if not isinstance(design, Design):
        raise InputError(f"design: give an evo.Design or the path of a design file, not {design!r:.60}")
    return design
