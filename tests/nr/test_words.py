"""Describing a slot: by keywords, by a file and by changing another, and what is refused."""

import click
import numpy as np
import pytest

from evo import Design, InputError, nr
from evo._cli.design import design_options, take_design
from evo.codes import NrTransportBlock

WORDS = {"mcs": 9, "prbs": 2, "rx_antennas": 2, "profile": "tdlc300", "doppler_hz": 100}
AWGN = {"profile": "awgn", "doppler_hz": 0}


def link(**keys):
    return nr.link(**WORDS | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        AWGN,
        {"doppler_hz": None},
        {"mimo_layers": 2, "users": 2, "powers": [1, 2], "rx_correlation": 0.5},
        {"precoder": "random", "bundle_prbs": 1, "delay_window": 2e-6, "first_symbol": 2, "cdm_groups": 1},
        {"buffer_bits": 1000, "overhead_per_prb": 6, "size_scaling": 0.5, "round_slots": 8},
        {"channel_estimation": "ideal", "dmrs_symbols": [], "symbols": 7},
    ],
)
def test_a_slot_survives_its_file(keys, tmp_path):
    design = link(**keys)
    design.save(tmp_path / "slot.toml")
    loaded = Design.load(tmp_path / "slot.toml")
    assert loaded == design
    assert (loaded.slot, loaded.code, loaded.channel) == (design.slot, design.code, design.channel)


def test_a_file_may_use_the_same_words(tmp_path):
    text = '[nr]\nmcs = 9\nprbs = 2\nrx_antennas = 2\nprofile = "tdlc300"\ndoppler_hz = 100\ndmrs_symbols = [2]\n'
    (tmp_path / "slot.toml").write_text(text)
    assert Design.load(tmp_path / "slot.toml") == link(dmrs_symbols=[2])


@pytest.mark.parametrize(
    ("key", "value", "length"),
    [
        ("code.prbs", 3, 3 * 144 * 2),
        ("code.mcs", 20, 2 * 144 * 6),
        ("code.mimo_layers", 2, 2 * 144 * 2 * 2),
        ("slot.symbols", 12, 2 * 120 * 2),
        ("slot.first_symbol", 1, 2 * 132 * 2),
        ("slot.cdm_groups", 1, 2 * 156 * 2),
        ("slot.dmrs_symbols", (2, 7, 11), 2 * 132 * 2),
        ("channel.doppler_hz", 5, 2 * 144 * 2),
    ],
)
def test_the_grid_follows_a_change(key, value, length):
    changed = link().replace(**{key: value})
    assert changed == link(**{key.split(".")[1]: value})
    assert changed != link()
    assert changed.code.length == length


def test_a_slot_places_a_transport_block_that_names_no_symbols():
    assert link().replace(code=NrTransportBlock(mcs=4, prbs=3)) == link(mcs=4, prbs=3)


def test_none_takes_the_links_default():
    assert link(receiver=None, iterations=None, scramble=None, symbols=None) == link()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"profile": None}, "profile: missing"),
        ({"doppler": 3}, "doppler: unknown key; did you mean 'doppler_hz'"),
        ({"doppler_hz": 2e4}, "doppler_hz: over 0.1 of the subcarrier_spacing"),
        ({"profile": "awgn"}, "doppler_hz: the profile 'awgn' has none"),
        (AWGN | {"rx_correlation": np.eye(2)}, "rx_correlation: the profile 'awgn' has none"),
        (AWGN | {"subcarrier_spacing": -5}, "subcarrier_spacing: "),
        (AWGN | {"precoder": "random"}, "precoder needs Rayleigh"),
        ({"channel": "rayleigh"}, "profile: belongs in `channel`"),
        ({"symbols": 4}, "dmrs_symbols: must lie in the allocation"),
        ({"first_symbol": 2, "symbols": 13}, "symbols: from symbol 2, a slot has room for 12"),
        ({"dmrs_symbols": [11, 2]}, "dmrs_symbols: give each once"),
        ({"dmrs_symbols": []}, "dmrs_symbols: an estimate needs at least one"),
        ({"symbols": 1, "dmrs_symbols": [0]}, "dmrs_symbols: they leave no room"),
        ({"mimo_layers": 3, "cdm_groups": 1}, "has 2 orthogonal ports.*cdm_groups = 2"),
        ({"users": 5}, "has 4 orthogonal ports.*adjacent pairs"),
        ({"users": 9, "dmrs_symbols": [2, 3]}, "has 8 orthogonal ports.*give fewer"),
        ({"tx_antennas": 2}, "tx_antennas: in a slot"),
        ({"precoder": "random", "mimo_layers": 2}, "precoder: 'random' sends one"),
        ({"bundle_prbs": 4}, "bundle_prbs: is the precoder's"),
        ({"delay_window": 2.6}, "delay_window: .*in seconds"),
        ({"delay_window": 1e-6, "channel_estimation": "ideal"}, "delay_window: is the estimator's"),
        ({"modulation": "bpsk"}, "modulation: in a slot"),
        ({"pilots": 2}, "pilots: a slot has its DMRS"),
        ({"spreading": 2}, "spreading: the transport block fills"),
    ],
)
def test_refused_words(keys, message):
    with pytest.raises(InputError, match=message):
        link(**keys)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code": "turbo"}, "code: a slot carries transport blocks"),
        ({"code": []}, "code: give one code"),
        ({"code.symbols": 12}, "code.symbols: the slot makes it 14"),
        ({"code": NrTransportBlock(mcs=4, prbs=3, dmrs_per_prb=12)}, "code.dmrs_per_prb: the slot makes it 24"),
        ({"code": [{"mcs": 4, "prbs": 2}, {"mcs": 4, "prbs": 3}]}, "code: all transport blocks share the slot"),
        ({"slot": 3}, "slot: give a table"),
        ({"slot": {1: 2}}, "slot.1: unknown key"),
        ({"channel": {"fading": "rayleigh", "blocks": 2}}, "blocks: in a slot"),
    ],
)
def test_refused_changes(changes, message):
    with pytest.raises(InputError, match=message):
        link().replace(**changes)


def design_from(arguments):
    command = click.command()(design_options(lambda **options: take_design(options)))
    return command.main(arguments.split(), standalone_mode=False)


@pytest.mark.parametrize(
    ("saved", "flags", "expected"),
    [
        (None, "--mcs 9 --prbs 2 --rx 2 --profile tdlc300 --doppler 100 --cdm-groups 1", {"cdm_groups": 1}),
        ({}, "--doppler 5 --prbs 1 --dmrs-symbols 2,7", {"doppler_hz": 5, "prbs": 1, "dmrs_symbols": [2, 7]}),
        ({}, "--profile awgn", AWGN),
        (AWGN, "--profile tdlc300 --doppler 100", {}),
        ({"users": 2}, "--mimo-layers 4 --users 1", {"mimo_layers": 4}),
    ],
)
def test_flags_describe_or_change_a_slot(saved, flags, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if saved is not None:
        link(**saved).save("slot.toml")
        flags += " slot.toml"
    assert design_from(flags) == link(**expected)


def test_the_doppler_flag_needs_no_slot():
    channel = {"fading": "rayleigh", "doppler_hz": 20, "subcarrier_spacing": 15e3}
    assert design_from("--tx 1 --doppler 20 --subcarrier-spacing 15e3") == Design(tx_antennas=1, channel=channel)


def test_a_slots_flag_is_refused_on_a_file_without_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Design(tx_antennas=1).save("plain.toml")
    with pytest.raises(InputError, match="symbols: this design has no slot"):
        design_from("plain.toml --symbols 12")
