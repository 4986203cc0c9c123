"""The time-frequency grid of an NR slot: the table `slot` of a design. Its width is that of the code's grant."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from evo._pilots.ports import PORTS_IN_A_GROUP
from evo._settings import Real, Settings, Whole
from evo.channels._motion import SYMBOLS_IN_A_SLOT
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB

_Symbol = Annotated[Whole, Field(ge=0, lt=SYMBOLS_IN_A_SLOT)]
_USUAL_BUNDLE_PRBS = 2


class Slot(Settings):
    first_symbol: _Symbol = 0
    symbols: Whole | None = Field(default=None, ge=1, le=SYMBOLS_IN_A_SLOT)
    dmrs_symbols: tuple[_Symbol, ...] = Field(default=(2, 11), max_length=SYMBOLS_IN_A_SLOT)
    cdm_groups: Whole = Field(default=2, ge=1, le=2)
    channel_estimation: Literal["lmmse", "ideal"] = "lmmse"
    delay_window: Real | None = Field(default=None, gt=0)
    precoder: Literal["random"] | None = None
    bundle_prbs: Whole | None = Field(default=None, ge=1, le=275)

    @model_validator(mode="after")
    def _check(self) -> Self:
        last = self.first_symbol + self.times - 1
        if last >= SYMBOLS_IN_A_SLOT:
            raise ValueError(
                f"symbols: from symbol {self.first_symbol}, a slot has room for {SYMBOLS_IN_A_SLOT - self.first_symbol}"
            )
        if not all(self.first_symbol <= each <= last for each in self.dmrs_symbols):
            raise ValueError(f"dmrs_symbols: must lie in the allocation, from symbol {self.first_symbol} to {last}")
        if list(self.dmrs_symbols) != sorted(set(self.dmrs_symbols)):
            raise ValueError("dmrs_symbols: give each once, rising")
        if not any(self.strides):
            raise ValueError("dmrs_symbols: they leave no room for data; give fewer, or more symbols")
        if self.channel_estimation == "lmmse" and not self.dmrs_symbols:
            raise ValueError("dmrs_symbols: an estimate needs at least one; add it, or give channel_estimation 'ideal'")
        if self.channel_estimation == "ideal" and self.delay_window:
            raise ValueError("delay_window: is the estimator's, and channel_estimation is 'ideal'; remove one of them")
        if self.bundle_prbs and not self.precoder:
            raise ValueError("bundle_prbs: is the precoder's; add precoder = 'random', or remove it")
        return self

    @property
    def times(self) -> int:
        return self.symbols or SYMBOLS_IN_A_SLOT - self.first_symbol

    @property
    def dmrs_times(self) -> tuple[int, ...]:
        return tuple(each - self.first_symbol for each in self.dmrs_symbols)

    @property
    def strides(self) -> tuple[int, ...]:
        """As a grid's."""
        beside_dmrs = 2 if self.cdm_groups == 1 else 0
        return tuple(beside_dmrs if time in self.dmrs_times else 1 for time in range(self.times))

    @property
    def grant(self) -> dict[str, int]:
        """What it decides of a transport block."""
        dmrs_per_prb = len(self.dmrs_symbols) * self.cdm_groups * SUBCARRIERS_PER_PRB // 2
        return {"symbols": self.times, "dmrs_per_prb": dmrs_per_prb}

    @property
    def ports(self) -> int:
        """Symbols in adjacent pairs have covers in time too."""
        are_paired = tuple(each + 1 for each in self.dmrs_symbols[::2]) == self.dmrs_symbols[1::2]
        return PORTS_IN_A_GROUP * self.cdm_groups * (2 if are_paired else 1)

    @property
    def bundle(self) -> int | None:
        """In subcarriers."""
        return SUBCARRIERS_PER_PRB * (self.bundle_prbs or _USUAL_BUNDLE_PRBS) if self.precoder else None


def as_slot(value: Any) -> Slot:
    if not isinstance(value, Slot | dict):
        raise ValueError(f"give a table of its keys, which may be empty, not {value!r:.60}")
    return value if isinstance(value, Slot) else Slot(**{str(key): each for key, each in value.items()})
