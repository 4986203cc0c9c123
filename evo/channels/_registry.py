"""The fading laws that a design file can name."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated

from pydantic import BeforeValidator

from evo._laws.fast import FastLaw
from evo._laws.law import Antennas, Channel, Law
from evo._settings import Registry
from evo.channels._motion import Frame, law_in_time

_ANY_FRAME = Frame()

LAWS = Registry[Channel](
    key="fading",
    default="rayleigh",
    members={
        "rayleigh": "evo.channels._rayleigh:Rayleigh",
        "rician": "evo.channels._rician:Rician",
        "correlated": "evo.channels._correlated:Correlated",
        "relay": "evo.channels._relay:Relay",
        "awgn": "evo.channels._fixed:Awgn",
        "fixed": "evo.channels._fixed:Fixed",
        "measured": "evo.channels._measured:Measured",
    },
)

AnyChannel = Annotated[
    Channel, BeforeValidator(lambda value: value if isinstance(value, Channel) else LAWS.build(value))
]


@lru_cache(maxsize=16)
def law_of(channel: Channel, antennas: Antennas, rounds: int = 1, frame: Frame = _ANY_FRAME) -> Law:
    """Equal channels share one law, and so what has been worked out from it. Most do not depend on the `frame`."""
    if channel.moves or frame.strides:
        return law_in_time(channel, antennas, rounds, frame)
    law = channel.__law__(antennas)
    if channel.is_fast:
        law = FastLaw.of(law, frame.symbols)
    return replace(law, grid=law.grid.for_rounds(rounds)) if rounds > 1 else law
