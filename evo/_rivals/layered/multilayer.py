"""The settings of multilayering (Tarokh, Naguib, Seshadri and Calderbank), as the TST paper describes it."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from evo._arrays import Complexes, Floats, Ints
from evo._rivals.base import batch_within
from evo._rivals.layered.groups import send_groups
from evo._rivals.trellis.base import MAX_TRELLIS_ANTENNAS, FixedFrameScheme
from evo._rivals.trellis.code import SpaceTimeCode
from evo._rivals.trellis.scheme import TrellisCode
from evo._settings import Real, Whole
from evo._simd import LANES

_MAX_POWER_RATIO = 1e10


class MultilayerScheme(FixedFrameScheme):
    """One trellis code on each group of `group_antennas`, decoded in order. A frame is one group's codeword.

    Later groups have more diversity, so by default each of the `powers` is half the one before.
    """

    scheme: Literal["multilayer"] = "multilayer"
    tx_antennas: Whole = Field(ge=1, le=16)
    group_antennas: Whole = Field(default=2, ge=1, le=MAX_TRELLIS_ANTENNAS)
    powers: tuple[Annotated[Real, Field(gt=0)], ...] | None = None
    feedback: Literal["real", "error-free"] = "real"
    code: TrellisCode = TrellisCode(states=32)

    def _check_settings(self) -> None:
        size = self.group_antennas
        if self.tx_antennas % size:
            raise ValueError(f"tx_antennas: {self.tx_antennas} do not form groups of {size}; give a multiple of it")
        if self.rx_antennas <= self.tx_antennas - size:
            raise ValueError(
                f"rx_antennas: nulling the other groups takes at least {self.tx_antennas - size + 1}, "
                f"not {self.rx_antennas}; add some, or use the scheme 'threaded'"
            )
        if self.powers is not None:
            if len(self.powers) != self.layer_count:
                raise ValueError(f"powers: there are {self.layer_count} groups; give one power for each")
            if max(self.powers) > _MAX_POWER_RATIO * min(self.powers):
                raise ValueError("powers: they span more than 100 dB; bring them closer")
        self.code.check_antennas("group_antennas", size)
        super()._check_settings()

    @property
    def _modulation_code(self) -> SpaceTimeCode:
        return self.code.build(self.group_antennas)

    @property
    def layer_count(self) -> int:
        return self.tx_antennas // self.group_antennas

    @property
    def batch_limit(self) -> int:
        step = self.layer_count * self._modulation_code.trellis.states + 4 * self.tx_antennas * self.rx_antennas
        return batch_within(2**26, (self.symbols + 16 * self.law.grid.size) * step)

    @property
    def worker_bytes(self) -> int:
        code, signals = self._modulation_code, 16 * self.batch_limit * (2 * self.tx_antennas + 4 * self.rx_antennas)
        return self.symbols * (signals + 4 * LANES * (code.trellis.states + len(code.phases)))

    @property
    def _amplitudes(self) -> Floats:
        """For each antenna, with a mean square of 1."""
        powers = np.array(self.powers) / max(self.powers) if self.powers else 0.5 ** np.arange(self.layer_count)
        return np.repeat(np.sqrt(powers / powers.mean()), self.group_antennas)

    def bit_errors(self, gains: Complexes, rng: np.random.Generator) -> Ints:
        error_free = self.feedback == "error-free"
        return send_groups(self._modulation_code, self._data_steps, gains * self._amplitudes, error_free, rng)

    def code_metrics(self) -> dict[str, Any]:
        """One group's criteria, and Table I's range of diversity among the groups, with error-free feedback."""
        found = super().code_metrics()
        suffix = "" if "minimum_rank" in found else "_at_most"
        rank, nulled = found["minimum_rank" + suffix], self.tx_antennas - self.group_antennas
        return found | {
            "first_group_diversity" + suffix: rank * (self.rx_antennas - nulled),
            "last_group_diversity" + suffix: rank * self.rx_antennas,
        }
