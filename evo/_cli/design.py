"""The options that describe a design, and the design that they describe."""

from typing import Any

import click

import evo
from evo._cli.options import OneOrSeveral, given, group, names_in, numbers_in
from evo._errors import InputError

run_code_option = click.option("--run-code", is_flag=True, help="Let a design file run the Python file that it names.")
code_options = group(
    click.argument("design_file", required=False),
    run_code_option,
    click.option(
        "--code",
        "family",
        metavar="FAMILY",
        help="turbo, convolutional, turbo-hadamard, ldpc, nr-ldpc, nr-transport-block or uncoded.",
    ),
    click.option("--info-bits", type=int, help="Information bits in a frame."),
    click.option("--mcs", type=int, help="An NR transport block of this MCS, which also sets the modulation."),
    click.option("--mcs-table", type=int, help="The MCS's table: 1, 2 or 3.  [default: 1]"),
    click.option("--prbs", type=int, help="The transport block's resource blocks."),
)
GRANT_KEYS = ("mcs", "mcs_table", "prbs")
_OF_ANY_CHANNEL = {"doppler_hz", "subcarrier_spacing"}  # These need no slot.
_OF_A_SLOT = {
    "profile": click.option("--profile", help="With --mcs and --prbs: an NR slot on this channel, such as tdlc300."),
    "doppler_hz": click.option("--doppler", "doppler_hz", type=float, metavar="HZ", help="The largest Doppler shift."),
    "subcarrier_spacing": click.option("--subcarrier-spacing", type=float, metavar="HZ"),
    "delay_spread": click.option("--delay-spread", type=float, metavar="SECONDS"),
    "mimo_layers": click.option("--mimo-layers", type=int, help="Of a slot's transport block."),
    "first_symbol": click.option("--first-symbol", type=int, help="Of a slot's data."),
    "symbols": click.option("--symbols", type=int, help="Of a slot's data."),
    "dmrs_symbols": click.option("--dmrs-symbols", metavar="LIST", callback=numbers_in, help="Such as 2,11."),
    "cdm_groups": click.option("--cdm-groups", type=int, help="Without data: 1 or 2."),
    "channel_estimation": click.option("--channel-estimation", help="In a slot: 'lmmse' or 'ideal'."),
    "delay_window": click.option("--delay-window", type=float, metavar="SECONDS", help="That the estimator assumes."),
    "precoder": click.option("--precoder", help="In a slot: 'random'."),
}
design_options = group(
    click.option("--tx", "tx_antennas", type=int, help="Transmit antennas."),
    click.option("--rx", "rx_antennas", type=int, help="Receive antennas."),
    click.option("--powers", metavar="LIST", callback=numbers_in, help="Layer powers, on any scale."),
    click.option("--layers", type=int, help="This many layers, at equal powers."),
    click.option("--power-error", "power_error_db", type=float, metavar="DB", help="Of each power, in each frame."),
    click.option("--users", metavar="N|LIST", type=OneOrSeveral(), help="Users, or each one's number of layers."),
    click.option("--path-gains", "path_gains_db", metavar="LIST", callback=numbers_in, help="Each user's, in dB."),
    click.option("--spreading", type=int, help="Copies of each codeword."),
    click.option("--pilots", type=int, help="Estimate the gains from this many symbols for each antenna."),
    click.option("--pilot-boost", "pilot_boost_db", type=float, metavar="DB", help="Of the pilots over the data."),
    click.option("--modulation", callback=names_in, help="bpsk, qpsk, 16qam, 64qam or 256qam; or one for each layer."),
    click.option("--interleave/--no-interleave", default=None, help="Without it, each codeword is sent in order."),
    click.option("--scramble/--no-scramble", default=None, help="By the sequence of TS 38.211."),
    click.option("--access", help="'superposed', or 'orthogonal' for users that take turns."),
    click.option("--direction", help="'uplink' or 'downlink'."),
    click.option("--rounds", type=int, help="Of HARQ."),
    click.option("--round-slots", type=int, help="With Doppler: the slots from one round to the next."),
    click.option("--redundancy-versions", metavar="LIST", callback=numbers_in, help="Each round's, for NR codes."),
    click.option("--schedule", help="'serial' or 'parallel'."),
    click.option("--receiver", help="'iterative', 'hard-sic' for hard successive cancellation, or 'linear'."),
    click.option("--split", help="For superposition: 'sections' or 'random'."),
    click.option("--scheme", help="idm-repetition (default), idm-superposition, or a rival scheme."),
    click.option("--iterations", type=int, help="Receiver iterations."),
    click.option("--feedback", help="'full', rule (10), or 'decoder', rule (9)."),
    code_options,
    *_OF_A_SLOT.values(),
)


def take_code(options: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """Remove the code's options, and return its settings with them applied."""
    changes = given({key: options.pop(key) for key in ("family", "info_bits", *GRANT_KEYS)})
    if changes.keys() & GRANT_KEYS:
        changes.setdefault("family", "nr-transport-block")
    return current | changes if changes.get("family") in (None, current.get("family")) else changes


def take_file(options: dict[str, Any]) -> "evo.Design | None":
    path, run_code = options.pop("design_file"), options.pop("run_code")
    return None if path is None else evo.Design.load(path, run_code=run_code)


def _with_words(settings: dict[str, Any], words: dict[str, Any]) -> dict[str, Any]:
    """Each word goes to its table. Nothing is checked until the other options are applied too."""
    from evo._design.nr_words import TABLE_OF, channel_keys

    changed = dict(settings)
    of_channel = {word: value for word, value in words.items() if TABLE_OF[word] == "channel"}
    channel = settings.get("channel", {"fading": "rayleigh"})
    names = str(words.get("profile")).strip().lower(), channel["fading"]
    if "slot" in settings and "profile" in words and "awgn" in names:  # The old channel has no key to keep.
        changed["channel"] = channel_keys(of_channel)
    elif of_channel:
        changed["channel"] = channel | of_channel
    for word, value in words.items():
        table = TABLE_OF[word]
        if table == "slot" and table not in settings:
            raise InputError(f"{word}: this design has no slot; give --mcs, --prbs and --profile in place of the file")
        if table != "channel":
            old = changed.get(table, {})
            changed[table] = [each | {word: value} for each in old] if isinstance(old, list) else old | {word: value}
    return changed


def take_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the design's options, and return its settings: those of the file, with the options on top."""
    from evo._design.idm_settings import with_changes
    from evo._design.keys import IdmKeys
    from evo._settings import plain

    from_file = take_file(options)
    words = given({key: options.pop(key) for key in _OF_A_SLOT})
    grant = given({key: options[key] for key in GRANT_KEYS})
    is_new_slot = from_file is None and bool(words) and bool(grant or words.keys() - _OF_ANY_CHANNEL)
    if is_new_slot:
        from_file = evo.Design(nr=grant | words)
    settings = {} if from_file is None else plain(from_file)
    if not is_new_slot:
        settings = _with_words(settings, words)
    changes = given({key: options.pop(key) for key in IdmKeys.key_names() if key in options})
    settings = with_changes(settings, changes)
    if options["mcs"] is not None and "modulation" not in changes:
        settings.pop("modulation", None)
    if isinstance(codes := settings.get("code", {}), list):
        codes = [take_code(dict(options), code) for code in codes]
        settings["code"], _ = codes, take_code(options, {})
    elif code := take_code(options, codes):
        settings["code"] = code
    if from_file is None and not {"tx_antennas", "users"} & set(changes):
        raise InputError("tx_antennas: missing; give a design file, or --tx")
    return settings


def take_design(options: dict[str, Any]) -> "evo.Design":
    return evo.Design(**take_settings(options))
