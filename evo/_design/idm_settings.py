"""Which keys of an IDM link go together, and what follows from them at once."""

from contextlib import suppress
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from evo._arguments import whole
from evo._constellations.points import SYMBOL_BITS
from evo._design.in_a_slot import check_slot, with_what_follows, without_what_follows
from evo._design.keys import MAX_LAYERS, MODULATIONS, IdmKeys, as_codes, as_users
from evo._design.scheme import SCHEMES, Scheme
from evo._errors import InputError
from evo._estimators.own import OwnEstimator
from evo._laws.law import Antennas
from evo.channels import Relay
from evo.channels._multipath import Scattering
from evo.codes import Code, NrTransportBlock
from evo.codes._nr.combined import Combined

MAX_ALL_ANTENNAS = 1024

_FOR_EACH_LAYER = ("code", "modulation")

# At these values a key is left out of files and hashes, so that stored counts still match.
_UNSAID = {"users": 1, "spreading": 1, "split": "sections", "schedule": "serial", "receiver": "iterative"}
_UNSAID |= {"interleave": True, "scramble": False, "access": "superposed", "direction": "uplink", "power_error_db": 0}


class IdmSettings(IdmKeys, Scheme):
    def __init__(self, *, layers: int | None = None, **settings: Any) -> None:
        if settings.get("slot") is not None:
            settings = with_what_follows(settings)
        if "users" in settings:
            settings["users"] = as_users(self._tidy("users", settings["users"]))
            settings.setdefault("tx_antennas", 1)
        if "powers" not in settings:
            settings["powers"] = [1.0] * whole(
                "layers", _layer_count(settings) if layers is None else layers, 1, MAX_LAYERS
            )
        if "modulation" not in settings and "code" in settings:
            with suppress(ValueError):  # The field itself names what is wrong with a code.
                settings["code"] = as_codes(settings["code"])
                settings["modulation"] = _modulation_of(settings["code"]) or "qpsk"
        super().__init__(**settings)
        if layers is not None and layers != self.layers:
            raise InputError(f"layers: is {layers}, but there are {self.layers} powers; give only one of them")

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
        if isinstance(self.modulation, tuple) and len(self.modulation) != layers:
            raise ValueError(
                f"modulation: there are {len(self.modulation)} for {layers} layers; give one, or one for each"
            )
        if self.path_gains_db is not None and len(self.path_gains_db) != self.antennas.users:
            raise ValueError(
                f"path_gains_db: has {len(self.path_gains_db)} for {self.antennas.users} user(s); give one for each"
            )
        if self.antennas.shape[1] > MAX_ALL_ANTENNAS:
            raise ValueError(f"tx_antennas: the users have over {MAX_ALL_ANTENNAS} in all; give each fewer")
        return self

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if "split" in self.model_fields_set and self.scheme == "idm-repetition":
            raise ValueError("split: repetition sends every codeword whole; remove it, or use 'idm-superposition'")
        if self.split == "random" and not self.interleave:
            raise ValueError("split: 'random' is an interleaver; remove it, or `interleave`")
        if self.receiver == "hard-sic" and self.feedback == "decoder":
            raise ValueError("feedback: 'hard-sic' feeds back only decoded codewords; remove it")
        if self.receiver == "linear" and (self.feedback, self.schedule) != ("full", "serial"):
            raise ValueError(
                f"{'feedback' if self.schedule == 'serial' else 'schedule'}: 'linear' feeds nothing back; remove it"
            )
        if (
            self.estimator in ("per-dimension", "optimal")
            and max(SYMBOL_BITS[each] for each in self.layer_modulations) > 2
        ):
            raise ValueError(f"estimator: '{self.estimator}' takes only BPSK and QPSK; use 'gaussian' for QAM")
        if self.pilot_boost_db is not None and not self.pilots:
            raise ValueError("pilot_boost_db: there are no pilots; add `pilots`, or remove it")
        is_steady = self.slot and not isinstance(self.channel, Scattering)  # Its rounds may be any slots apart.
        if self.round_slots and not (self.channel.moves or is_steady):
            raise ValueError("round_slots: with no doppler_hz, each round fades afresh; add that, or remove this")
        if self.slot:
            share_ports = self.direction == "uplink" and self.turns == 1
            check_slot(self, self.tx_antennas * (self.antennas.users if share_ports else 1))
            if self.layer_modulations != tuple(_modulation_of(code) for code in self.layer_codes):
                raise ValueError("modulation: in a slot, the MCS decides it; remove it")
        if self.pilots and self.channel.is_fast:
            raise ValueError("pilots: they say nothing of a symbol with its own fading; give a number of blocks")
        if self.direction == "downlink" and isinstance(self.channel, Relay):
            raise ValueError("direction: relays belong to the users of an uplink; use 'uplink', or another channel")
        return self

    def replace(self, **changes: Any) -> Any:
        kept = self.__keywords__()
        if "code" in changes and self.modulation == "qpsk" and _modulation_of(self.code) is None:
            del kept["modulation"]  # It was only the default, so a transport block may bring its own.
        return SCHEMES.build(with_changes(kept, changes))

    def __keywords__(self) -> dict[str, Any]:
        # A modulation that a transport block sets follows it to the next block.
        unsaid = _UNSAID | {"modulation": _modulation_of(self.code)}
        keywords = {key: value for key, value in super().__keywords__().items() if value != unsaid.get(key)}
        return without_what_follows(keywords) if self.slot else keywords

    @property
    def has_pilots(self) -> bool:
        return bool(self.pilots or (self.slot and self.slot.channel_estimation == "lmmse"))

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

    @property
    def layer_modulations(self) -> tuple[str, ...]:
        return self.modulation if isinstance(self.modulation, tuple) else (self.modulation,) * self.layers

    @property
    def turns(self) -> int:
        """The parts of a round, in each of which other users send."""
        return self.antennas.users if self.access == "orthogonal" else 1

    @property
    def round_count(self) -> int:
        return self.rounds or len(self.redundancy_versions or (0,))

    @cached_property
    def info_bits(self) -> int:
        return sum(code.info_bits for code in self.layer_codes)

    @property
    def frame_bits(self) -> int:
        return round(self.info_bits / self.layers)

    @property
    def title(self) -> str:
        """Without a label, it tells a design from its baselines."""
        users, qams = self.antennas.users, [name for name in dict.fromkeys(self.layer_modulations) if "qam" in name]
        before = [f"{users} users"] * (users > 1) + ["downlink"] * (self.direction == "downlink")
        after = [*qams, *(getattr(self, key) for key in ("access", "receiver") if getattr(self, key) != _UNSAID[key])]
        after += [self.estimator.name] if isinstance(self.estimator, OwnEstimator) else []
        after += [f"{self.round_count} rounds"] * (self.round_count > 1)
        return self.label or ", ".join([*before, super().title, *after])

    def code_metrics(self) -> dict[str, Any]:
        raise InputError(f"scheme: '{self.scheme}' has no distance analysis; use assess or simulate")


def with_changes(settings: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a design, with some changed. Its powers stay, unless the layers are counted anew."""
    powers, users = settings.get("powers", ()), settings.get("users", 1)
    is_one_each = len(set(powers)) == 1 and len(powers) == (users if isinstance(users, int) else len(users))
    has_new_users = "users" in changes and not np.array_equal(changes["users"], users)
    has_lists = any(isinstance(changes.get(key), list | tuple) for key in _FOR_EACH_LAYER)
    if "layers" in changes or (is_one_each and (has_new_users or has_lists)):
        return {key: value for key, value in settings.items() if key != "powers"} | changes
    is_dealt_anew = has_new_users and users != 1 and np.ndim(changes["users"]) == 0 and changes["users"] != 1
    if is_dealt_anew and "powers" not in changes:
        raise InputError(
            f"users: the {len(powers)} powers belong to the design's own users, and would be dealt to the new ones; "
            "give `powers` or `layers` with them"
        )
    return settings | changes


def _layer_count(settings: dict[str, Any]) -> int:
    """Where neither powers nor layers are given."""
    if isinstance(users := settings.get("users", 1), tuple):
        return sum(users)
    counts = [len(each) for key in _FOR_EACH_LAYER if isinstance(each := settings.get(key), list | tuple) and each]
    return counts[0] if counts and counts[0] % users == 0 else int(users)


def _modulation_of(code: Code | tuple[Code, ...]) -> str | tuple[str, ...] | None:
    """What transport blocks ask for, if there are any."""
    codes = [
        each.rounds[0] if isinstance(each, Combined) else each for each in (code if isinstance(code, tuple) else [code])
    ]
    names = {SYMBOL_BITS[name]: name for name in MODULATIONS}
    if not any(isinstance(each, NrTransportBlock) for each in codes):
        return None
    own = tuple(names[each.bits_per_symbol or 2] if isinstance(each, NrTransportBlock) else "qpsk" for each in codes)
    return own if len(set(own)) > 1 else own[0]
