"""What a slot decides of a design's other keys, and what it asks of them. Each fact is stored once."""

from typing import Any

from evo._design.keys import IdmKeys, as_codes
from evo._design.slot import as_slot
from evo._errors import InputError
from evo.codes import Code, NrTransportBlock

_FAMILY = "nr-transport-block"
_NEEDS_A_GRANT = f"code: a slot carries transport blocks; give the family '{_FAMILY}', with mcs and prbs"


def with_what_follows(settings: dict[str, Any]) -> dict[str, Any]:
    """The slot gives each transport block its symbols, and those give the antennas."""
    try:
        slot = as_slot(settings["slot"])
    except ValueError as error:
        raise _within("slot", error) from None

    def placed(code: Any) -> dict[str, Any]:
        keys = code.__keywords__() if isinstance(code, Code) else code
        if not isinstance(keys, dict) or str(keys.get("family", _FAMILY)).lower() != _FAMILY or "prbs" not in keys:
            raise InputError(_NEEDS_A_GRANT)
        for key, value in slot.grant.items():
            is_default = isinstance(code, Code) and key not in code.model_fields_set
            if not is_default and keys.get(key) not in (None, value):
                raise InputError(f"code.{key}: the slot makes it {value}; remove it, or change the slot")
        return keys | slot.grant | {"family": _FAMILY}

    given = settings.get("code")
    try:
        codes = as_codes([placed(each) for each in given] if isinstance(given, list | tuple) else placed(given))
    except ValueError as error:
        raise _within("code", error) from None
    first = codes[0] if isinstance(codes, tuple) else codes
    assert isinstance(first, NrTransportBlock)
    usual = {"tx_antennas": first.mimo_layers, "scheme": "idm-superposition"}
    return usual | settings | {"slot": slot, "code": codes}


def _within(table: str, error: ValueError) -> InputError:
    """The error, with its table named first."""
    text = str(error)
    if text.startswith(table):
        return InputError(text)
    names_a_key = text.partition(" ")[0].endswith(":")
    return InputError(f"{table}.{text}" if names_a_key else f"{table}: {text}")


def without_what_follows(keywords: dict[str, Any]) -> dict[str, Any]:
    def unplaced(code: Code) -> dict[str, Any]:
        return {key: value for key, value in code.__keywords__().items() if key not in keywords["slot"].grant}

    code = keywords["code"]
    kept = {key: value for key, value in keywords.items() if key != "tx_antennas"}
    return kept | {"code": tuple(map(unplaced, code)) if isinstance(code, tuple) else unplaced(code)}


def check_slot(keys: IdmKeys, ports: int) -> None:
    """`ports` are the antennas whose pilots meet."""
    assert keys.slot
    codes = keys.code if isinstance(keys.code, tuple) else (keys.code,)
    if len({(code.prbs, code.mimo_layers) for code in codes}) > 1:
        raise ValueError("code: all transport blocks share the slot, so give them the same prbs and mimo_layers")
    if keys.tx_antennas != codes[0].mimo_layers:
        raise ValueError("tx_antennas: in a slot, each MIMO layer has one; give code.mimo_layers in its place")
    if keys.pilots or keys.pilot_boost_db is not None:
        raise ValueError("pilots: a slot has its DMRS; remove them")
    if keys.spreading > 1:
        raise ValueError("spreading: the transport block fills the slot; give a lower mcs in its place")
    if keys.slot.precoder and keys.tx_antennas > 1:
        raise ValueError("slot.precoder: 'random' sends one MIMO layer; remove one of them")
    if getattr(keys.channel, "hop_gain_db", None) is not None:
        raise ValueError("channel.hop_gain_db: relays have no slot of their own to listen in; use active_probability")
    if keys.slot.channel_estimation == "lmmse" and ports > keys.slot.ports:
        remedies = ["cdm_groups = 2"] * (keys.slot.cdm_groups == 1)
        remedies += ["dmrs_symbols in adjacent pairs, such as [2, 3, 10, 11]"] * (
            keys.slot.ports == 2 * keys.slot.cdm_groups
        )
        raise ValueError(
            f"slot: its DMRS has {keys.slot.ports} orthogonal ports, and the users and MIMO layers need {ports}; give "
            + ", or ".join([*remedies, "fewer of those", "channel_estimation = 'ideal'"])
        )
    spacing = getattr(keys.channel, "subcarrier_spacing", None)
    if keys.slot.delay_window and not spacing:
        raise ValueError("slot.delay_window: needs a channel with a subcarrier_spacing; remove it")
    if keys.slot.delay_window and spacing and keys.slot.delay_window * spacing > 0.5:
        raise ValueError("slot.delay_window: is over half an OFDM symbol; give it in seconds, such as 2.6e-6")
