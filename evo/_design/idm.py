"""The keys of an IDM link, and the streams that they compile to."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from evo._arguments import whole
from evo._arrays import Floats, from_db, to_db
from evo._design.scheme import SCHEMES, Scheme
from evo._design.system import Hop, Receiver, System
from evo._design.transmitter import Transmitter
from evo._errors import InputError
from evo._settings import Real, Whole
from evo.channels import Rayleigh, Relay
from evo.channels._law import Antennas
from evo.channels._multipath import Scattering
from evo.channels._observation import Observation
from evo.channels._outage import Load, outage_curve
from evo.channels._pilots import Pilots
from evo.codes import Code, Turbo
from evo.codes._families import as_code

MAX_LAYERS = 256
MAX_ALL_ANTENNAS = 1024
MAX_POWER_RATIO = 1e10
MAX_OPTIMAL_BITS = 12

# At these values a key is left out of files and hashes, so that stored counts still match.
_UNSAID = {"users": 1, "spreading": 1, "split": "sections", "schedule": "serial", "receiver": "iterative"}


def _users(value: Any) -> int | tuple[int, ...]:
    if isinstance(value, list | tuple) and 1 <= len(value) <= MAX_LAYERS:
        counts = tuple(whole("users", count, 1, MAX_LAYERS) for count in value)
        if sum(counts) > MAX_LAYERS:
            raise InputError(f"users: their layers add up to {sum(counts)}, and the limit is {MAX_LAYERS}")
        return counts
    return whole("users", value, 1, MAX_LAYERS)


def _codes(value: Any) -> Code | tuple[Code, ...]:
    if not isinstance(value, list | tuple):
        return as_code(value)
    if not 1 <= len(value) <= MAX_LAYERS:
        raise ValueError(f"give one code, or one for each of up to {MAX_LAYERS} layers")
    codes = []
    for layer, each in enumerate(value, 1):
        try:
            codes.append(as_code(each))
        except InputError as error:
            raise ValueError(f"for layer {layer}, {error}") from None
    return tuple(codes)


class Idm(Scheme):
    """Coded layers, superimposed at different powers on every antenna of their user.

    "idm-repetition" sends each codeword from every antenna (Fig. 1(b) of the IDM-ST paper), and
    "idm-superposition" shares it among them (Fig. 1(a)).
    """

    scheme: Literal["idm-repetition", "idm-superposition"] = "idm-repetition"
    powers: tuple[Annotated[Real, Field(gt=0)], ...] = Field(default=(1.0,), min_length=1, max_length=MAX_LAYERS)
    users: int | tuple[int, ...] = 1
    path_gains_db: tuple[Annotated[Real, Field(ge=-300, le=300)], ...] | None = None
    spreading: Whole = Field(default=1, ge=1, le=4096)
    split: Literal["sections", "random"] = "sections"
    pilots: Whole | None = Field(default=None, ge=1, le=2**20)
    iterations: Whole = Field(default=40, ge=1, le=1000)
    feedback: Literal["full", "decoder"] = "full"
    modulation: Literal["qpsk", "bpsk"] = "qpsk"
    estimator: Literal["gaussian", "per-dimension", "optimal"] = "gaussian"
    schedule: Literal["serial", "parallel"] = "serial"
    receiver: Literal["iterative", "hard-sic"] = "iterative"
    code: Annotated[Any, BeforeValidator(_codes)] = Turbo()

    def __init__(self, *, layers: int | None = None, **settings: Any) -> None:
        if "users" in settings:
            settings["users"] = _users(self._tidy("users", settings["users"]))
            settings.setdefault("tx_antennas", 1)
        if "powers" not in settings:
            settings["powers"] = [1.0] * whole(
                "layers", _layer_count(settings) if layers is None else layers, 1, MAX_LAYERS
            )
        super().__init__(**settings)
        if layers is not None and layers != self.layers:
            raise InputError(f"layers: is {layers}, but there are {self.layers} powers; give only one of them")

    @classmethod
    def key_names(cls) -> list[str]:
        return [*super().key_names(), "layers"]

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        layers, users = self.layers, self.users
        if isinstance(users, tuple) and sum(users) != layers:
            raise ValueError(f"users: their layers add up to {sum(users)}, but there are {layers} layers (powers)")
        if isinstance(users, int) and layers % users:
            raise ValueError(
                f"users: {layers} layer(s) cannot be dealt equally to {users} users; give a multiple of {users} "
                "layers (powers), or a count for each user, like [1, 1, 2]"
            )
        if isinstance(self.code, tuple) and len(self.code) != layers:
            raise ValueError(f"code: there are {len(self.code)} codes for {layers} layers; give one, or one for each")
        if self.path_gains_db is not None and len(self.path_gains_db) != self.antennas.users:
            raise ValueError(
                f"path_gains_db: has {len(self.path_gains_db)} for {self.antennas.users} user(s); give one for each"
            )
        if self.antennas.shape[1] > MAX_ALL_ANTENNAS:
            raise ValueError(f"tx_antennas: the users have over {MAX_ALL_ANTENNAS} in all; give each fewer")
        return self

    @model_validator(mode="after")
    def _check_link(self) -> Self:
        streams = self.transmitter
        if streams.power[0] > MAX_POWER_RATIO * streams.power[-1]:
            span = "with path_gains_db, they span" if self.path_gains_db else "they span"
            raise ValueError(f"powers: {span} more than 100 dB; bring them closer, or drop the weakest layers")
        if self.estimator == "optimal" and (bits := streams.antenna.size * streams.symbol_bits) > MAX_OPTIMAL_BITS:
            raise ValueError(
                f"estimator: 'optimal' would try 2^{bits} signals for each symbol, and the limit is "
                f"2^{MAX_OPTIMAL_BITS}; use 'gaussian', or fewer antennas or layers"
            )
        if "split" in self.model_fields_set and self.scheme == "idm-repetition":
            raise ValueError("split: repetition sends every codeword whole; remove it, or use 'idm-superposition'")
        if self.receiver == "hard-sic" and self.feedback == "decoder":
            raise ValueError("feedback: 'hard-sic' feeds back only decoded codewords; remove it")
        if self.law.blocks > streams.symbols:
            raise ValueError(f"channel.blocks: there are only {streams.symbols} symbols; give at most that many")
        return self

    def replace(self, **changes: Any) -> Any:
        kept = self.__keywords__()
        is_one_each = len(set(self.powers)) == 1 and self.layers == self.antennas.users
        is_recounted = "users" in changes or isinstance(changes.get("code"), list | tuple)
        if "layers" in changes or (is_one_each and is_recounted):
            del kept["powers"]
        return SCHEMES.build(kept | changes)

    def __keywords__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__keywords__().items() if value != _UNSAID.get(key)}

    def __identity__(self) -> dict[str, Any]:
        # Counts with no `split` are those of the random one, which was once the only one.
        is_by_code = self.transmitter.sections > 1 and self.split == "sections"
        shared = {key: value for key, value in super().__identity__().items() if key != "split"}
        return shared | {"split": self.split} if is_by_code else shared

    @property
    def layers(self) -> int:
        return len(self.powers)

    @property
    def layer_count(self) -> int:
        return self.layers

    @property
    def layers_of_users(self) -> tuple[range, ...]:
        counts = self.users if isinstance(self.users, tuple) else [self.layers // self.users] * self.users
        return tuple(range(*ends) for ends in pairwise(accumulate(counts, initial=0)))

    @property
    def antennas(self) -> Antennas:
        users = len(self.users) if isinstance(self.users, tuple) else self.users
        return Antennas(self.rx_antennas, self.tx_antennas, users)

    @property
    def layer_codes(self) -> tuple[Code, ...]:
        return self.code if isinstance(self.code, tuple) else (self.code,) * self.layers

    @cached_property
    def path_gains(self) -> Floats:
        """Each layer's, as a ratio."""
        each_user = from_db(self.path_gains_db or np.zeros(self.antennas.users))
        return np.repeat(each_user, [len(layers) for layers in self.layers_of_users])

    @cached_property
    def transmitter(self) -> Transmitter:
        received = np.array(self.powers) / max(self.powers) * self.path_gains
        listed, tx = np.argsort(-received, kind="stable"), self.tx_antennas
        user = np.concatenate([[user] * len(layers) for user, layers in enumerate(self.layers_of_users)])[listed]
        codes = tuple(dict.fromkeys(self.code)) if isinstance(self.code, tuple) else (self.code,)
        code = np.array([codes.index(each) for each in self.layer_codes]) if len(codes) > 1 else 0 * listed
        sections, symbol_bits = 1 if self.scheme == "idm-repetition" else tx, 2 if self.modulation == "qpsk" else 1
        return Transmitter(
            codes=codes,
            code=code[listed],
            listed=listed,
            user=user,
            power=received[listed] / received[listed].sum(),
            antenna=tx * user[:, None] + np.arange(tx),
            sections=sections,
            is_split_at_random=self.split == "random",
            spreading=self.spreading,
            symbols=math.ceil(self.spreading * max(each.length for each in codes) / (symbol_bits * sections)),
            symbol_bits=symbol_bits,
        )

    @property
    def frame_symbols(self) -> int:
        return self.transmitter.symbols

    @cached_property
    def info_bits(self) -> int:
        return sum(code.info_bits for code in self.layer_codes)

    @property
    def frame_bits(self) -> int:
        return round(self.info_bits / self.layers)

    @cached_property
    def rate(self) -> float:
        return self.info_bits / (self.frame_symbols + (self.pilots or 0) * self.law.blocks * self.antennas.shape[1])

    @cached_property
    def load(self) -> Load:
        bits = [sum(self.layer_codes[layer].info_bits for layer in layers) for layers in self.layers_of_users]
        powers = self.transmitter.user_power if len(bits) > 1 else [1.0]
        return Load(tuple(self.rate * (each / self.info_bits) for each in bits), tuple(powers), self.frame_symbols)

    @property
    def transmit_excess_db(self) -> float:
        """The users' total transmit power over the total that is received."""
        return float(to_db(self.transmitter.power @ (1 / self.path_gains[self.transmitter.listed])))

    @cached_property
    def sent_amplitudes(self) -> Floats:
        """The transmitter's powers are shares of what is received. This makes them shares of all that is sent."""
        path_gains = from_db(self.path_gains_db or np.zeros(self.antennas.users)).repeat(self.tx_antennas)
        return np.asarray(1 / np.sqrt(self.tx_antennas * path_gains * from_db(self.transmit_excess_db)))

    @property
    def title(self) -> str:
        users = self.antennas.users
        return super().title if self.label or users == 1 else f"{users} users, {super().title}"

    @cached_property
    def system(self) -> System:
        sent = self.transmitter
        receiver = Receiver(
            hears=sent,
            wanted=np.ones(self.layers, bool),
            cancellation="soft" if self.receiver == "iterative" else "whole",
            estimator=self.estimator,
            is_serial=self.schedule == "serial",
            uses_copies=self.feedback == "full",
            iterations=self.iterations,
        )
        observation = Observation(self.law, Pilots(self.law, self.pilots, sent.user_power) if self.pilots else None)
        return System(sent, observation, (receiver,), self.load, tuple(self._hops()))

    def _hops(self) -> Iterator[Hop]:
        if not isinstance(self.channel, Relay) or self.channel.hop_gain_db is None:
            return
        multipath = {key: value for key in Scattering.model_fields if (value := getattr(self.channel, key))}
        alone = {k: v for k, v in self.__keywords__().items() if k not in ("users", "path_gains_db", "split", "label")}
        alone |= {"scheme": "idm-repetition", "tx_antennas": 1, "rx_antennas": 1, "channel": Rayleigh(**multipath)}
        for own, power in zip(self.layers_of_users, self.transmitter.user_power, strict=True):
            alone |= {"powers": self.powers[own.start : own.stop], "code": self.layer_codes[own.start : own.stop]}
            yield Hop(Idm(**alone).system, self.tx_antennas * power * from_db(self.channel.hop_gain_db))

    @property
    def pilot_noise_shape(self) -> tuple[int, ...] | None:
        return self.system.observation.noise_shape if self.pilots else None

    def outage(self, ebn0_db: float, is_short: bool = False) -> float:
        scale = self.rho_per_gain(ebn0_db)
        lost = [outage_curve(hop.law, hop.load, is_short)(scale * g, None) for hop, g in self.system.hops]
        return outage_curve(self.law, self.load, is_short)(
            scale * self.tx_antennas, 1 - np.array(lost) if lost else None
        )

    def code_metrics(self) -> dict[str, Any]:
        raise InputError(f"scheme: '{self.scheme}' has no distance analysis; use assess or simulate")


def _layer_count(settings: dict[str, Any]) -> int:
    """Where neither powers nor layers are given."""
    users, code = settings.get("users", 1), settings.get("code")
    if isinstance(users, tuple):
        return sum(users)
    return len(code) if isinstance(code, list | tuple) and code and len(code) % users == 0 else int(users)
