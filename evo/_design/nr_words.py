"""From 3GPP's words for a link to the keys of a design."""

import math
from numbers import Real
from typing import Any

from evo._arguments import between
from evo._design.keys import IdmKeys
from evo._design.slot import Slot
from evo._errors import InputError, suggest

_OF_CODE = ("mcs", "prbs", "mcs_table", "mimo_layers", "sweeps", "buffer_bits", "overhead_per_prb", "size_scaling")
_OF_CHANNEL = ("profile", "doppler_hz", "subcarrier_spacing", "delay_spread", "tx_correlation", "rx_correlation")
# The table of a design in which each word is kept.
TABLE_OF = (
    dict.fromkeys(_OF_CODE, "code") | dict.fromkeys(_OF_CHANNEL, "channel") | dict.fromkeys(Slot.key_names(), "slot")
)
_USUAL = {
    "interleave": False,
    "scramble": True,
    "receiver": "linear",
    "iterations": 10,
    "rounds": 4,
    "redundancy_versions": (0, 2, 3, 1),
}
_USUAL_CHANNEL = {"doppler_hz": 0, "subcarrier_spacing": 15e3}
_MEANT_BY_NONE = ("doppler_hz", "redundancy_versions")  # Each round fades afresh, or repeats the first.


def slot_keys(words: Any) -> dict[str, Any]:
    if not isinstance(words, dict):
        raise InputError(f"nr: give a table with mcs, prbs and profile, not {words!r:.60}")
    tables: dict[str, dict[str, Any]] = {"code": {"family": "nr-transport-block"}, "channel": {}, "slot": {}}
    others: dict[str, Any] = {}
    for word, value in words.items():
        if word not in TABLE_OF and word not in IdmKeys.key_names():
            raise InputError(f"{word}: unknown key; {suggest(word, [*TABLE_OF, *IdmKeys.key_names()])}")
        if word in ("code", "slot"):
            raise InputError(f"{word}: follows from the other keys here; remove it")
        if value is None and word not in _MEANT_BY_NONE:
            continue
        table = tables[TABLE_OF[word]] if word in TABLE_OF else others
        table[word] = value
    for word in ("mcs", "prbs") if "channel" in others else ("mcs", "prbs", "profile"):
        if words.get(word) is None:
            raise InputError(f"{word}: missing; give mcs, prbs and profile")
    if "channel" in others:
        for word in tables.pop("channel"):
            raise InputError(f"{word}: belongs in `channel`, since that is given")
        return _USUAL | tables | others
    return _USUAL | tables | {"channel": channel_keys(tables["channel"])} | others


def channel_keys(words: dict[str, Any]) -> dict[str, Any]:
    if str(words["profile"]).strip().lower() == "awgn":
        # A slot has a spacing on any channel, though here nothing depends on it.
        between("subcarrier_spacing", (_USUAL_CHANNEL | words)["subcarrier_spacing"], 0, math.inf)
        for word, value in words.items():
            is_nothing = value is None or (isinstance(value, Real) and value == 0)
            if not is_nothing and word not in ("profile", "subcarrier_spacing"):
                raise InputError(f"{word}: the profile 'awgn' has none; remove it")
        return {"fading": "awgn"}
    is_correlated = "tx_correlation" in words or "rx_correlation" in words
    return {"fading": "correlated" if is_correlated else "rayleigh"} | _USUAL_CHANNEL | words
