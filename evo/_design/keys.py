"""The keys of a design, each declared once: `Design`, its file and the command line all take them from here.

docs/designs.md says what they mean. A rival scheme declares its own beside its link.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from evo._arguments import whole
from evo._design.slot import Slot, as_slot
from evo._errors import InputError, suggest
from evo._estimators.own import OwnEstimator
from evo._settings import Real, Settings, Whole
from evo.channels import Rayleigh
from evo.channels._registry import AnyChannel
from evo.codes import Code, Turbo
from evo.codes._families import as_code

MAX_ANTENNAS = 64
MAX_LAYERS = 256
MAX_ROUNDS = 16
MAX_POWER_ERROR_DB = 3
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam", "256qam")
ESTIMATORS = ("gaussian", "per-dimension", "optimal")


def _modulations(value: Any) -> str | tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else [value]
    names = tuple(str(each).strip().lower().replace("-", "") for each in listed)
    for name in names:
        if name not in MODULATIONS:
            raise ValueError(f"unknown value {name!r}; {suggest(name, MODULATIONS)}")
    if "bpsk" in names and len(set(names)) > 1:
        raise ValueError("'bpsk' cannot be mixed with other modulations; use 'qpsk' with twice the spreading or length")
    return names if listed is value else names[0]


def _estimator(value: object) -> str | OwnEstimator:
    if not isinstance(value, str):
        return OwnEstimator.of(value)
    name = value.strip().lower()
    if name not in ESTIMATORS:
        raise ValueError(f"unknown value {value!r}; {suggest(name, ESTIMATORS)}")
    return name


def as_users(value: Any) -> int | tuple[int, ...]:
    if isinstance(value, list | tuple) and 1 <= len(value) <= MAX_LAYERS:
        counts = tuple(whole("users", count, 1, MAX_LAYERS) for count in value)
        if sum(counts) > MAX_LAYERS:
            raise InputError(f"users: their layers add up to {sum(counts)}, and the limit is {MAX_LAYERS}")
        return counts
    return whole("users", value, 1, MAX_LAYERS)


def as_codes(value: Any) -> Code | tuple[Code, ...]:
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


class Keys(Settings):
    """Those of every scheme."""

    scheme: str
    label: str | None = None
    tx_antennas: Whole = Field(ge=1, le=MAX_ANTENNAS)
    rx_antennas: Whole = Field(default=1, ge=1, le=16)
    channel: AnyChannel = Rayleigh()


class IdmKeys(Keys):
    scheme: Literal["idm-repetition", "idm-superposition"] = "idm-repetition"
    powers: tuple[Annotated[Real, Field(gt=0)], ...] = Field(default=(1.0,), min_length=1, max_length=MAX_LAYERS)
    users: int | tuple[int, ...] = 1
    path_gains_db: tuple[Annotated[Real, Field(ge=-300, le=300)], ...] | None = None
    spreading: Whole = Field(default=1, ge=1, le=4096)
    split: Literal["sections", "random"] = "sections"
    pilots: Whole | None = Field(default=None, ge=1, le=2**20)
    iterations: Whole = Field(default=40, ge=1, le=1000)
    feedback: Literal["full", "decoder"] = "full"
    modulation: Annotated[str | tuple[str, ...], BeforeValidator(_modulations)] = "qpsk"
    estimator: Annotated[str | OwnEstimator, BeforeValidator(_estimator)] = "gaussian"
    schedule: Literal["serial", "parallel"] = "serial"
    receiver: Literal["iterative", "hard-sic", "linear"] = "iterative"
    interleave: StrictBool = True
    scramble: StrictBool = False
    access: Literal["superposed", "orthogonal"] = "superposed"
    direction: Literal["uplink", "downlink"] = "uplink"
    rounds: Whole | None = Field(default=None, ge=1, le=MAX_ROUNDS)
    redundancy_versions: tuple[Annotated[Whole, Field(ge=0, le=3)], ...] | None = Field(
        default=None, min_length=1, max_length=MAX_ROUNDS
    )
    pilot_boost_db: Real | None = Field(default=None, ge=-30, le=30)
    round_slots: Whole | None = Field(default=None, ge=1, le=10_000)
    slot: Annotated[Slot, BeforeValidator(as_slot)] | None = None
    power_error_db: Real = Field(default=0.0, ge=0, le=MAX_POWER_ERROR_DB)
    code: Annotated[Any, BeforeValidator(as_codes)] = Turbo()

    @property
    def layers(self) -> int:
        """As a key, it stands for so many equal powers."""
        return len(self.powers)

    @classmethod
    def key_names(cls) -> list[str]:
        return [*super().key_names(), "layers"]
