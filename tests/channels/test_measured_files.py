"""A file of gains as people write it gives the gains that they meant, or one message that names the cause."""

import contextlib
import io

import h5py
import numpy as np
import pandas as pd
import pytest
from matlab_files import save_v73
from scipy.io import savemat

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo.channels import Measured

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("sound_mat_files")]

DRAWS = 200
RNG = np.random.default_rng(0)
PAIR = 1e-4 * complex_normal(RNG, DRAWS, 2)
BAND = complex_normal(RNG, DRAWS, 16)
MIMO = complex_normal(RNG, DRAWS, 2, 3)
COUNT = np.arange(DRAWS)
ON_BAND = {"axes": "draws, subcarriers", "tx": 1}


def stack(tx=2, rx=1, users=1, **settings):
    channel = Measured(normalize=False, **settings)
    return scheme_of(evo.Design(tx_antennas=tx, rx_antennas=rx, users=users, channel=channel)).law.gains.squeeze()


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (tmp_path / "gains").write_text(text)
        return stack(path=tmp_path / "gains", **settings)

    return read


def saying(note):
    return pytest.warns(evo.AccuracyWarning, match=note) if note else contextlib.nullcontext()


def csv(*columns, header="", **options):
    """Real columns stay real beside complex ones."""
    table = pd.concat([pd.DataFrame(each) for each in columns], axis=1, ignore_index=True)
    return header + "\n" * bool(header) + table.to_csv(header=False, index=False, **options)


def names(pattern, count=16):
    return ",".join(pattern.format(at) for at in range(count))


def saved(values, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


def displayed(values):
    """As MATLAB prints them, less the common factor."""
    return "".join(
        "".join(f" {z.real:9.6f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.6f}i" for z in row) + "\n" for row in values
    )


PARTS, POLAR = PAIR.view(float), np.stack([abs(PAIR), np.angle(PAIR)], -1).reshape(-1, 4)
IN_DB = np.stack([20 * np.log10(abs(PAIR)), np.angle(PAIR, deg=True)], -1).reshape(-1, 4)
REMARKS = (
    ["start of the run by the window", "", "door open, 2 people", "3", "50% # wet"]
    + [""] * (DRAWS - 6)
    + ["moved; redo"]
)
TABLES = {
    "pandas header": (pd.DataFrame(PAIR).to_csv(index=False), {}, "line 1 numbers the columns"),
    "header of parts": (pd.DataFrame(PARTS).to_csv(index=False), {"axes": "draws, tx, parts"}, "line 1 numbers"),
    "header from 1": (csv(PAIR, header="Gains\n1,2"), {}, "line 2 numbers"),
    "pandas index": (pd.DataFrame(PAIR).to_csv(), {}, None),
    "shuffled index": (pd.DataFrame(PAIR, index=RNG.permutation(999)[:DRAWS]).to_csv(), {}, None),
    "named index": (pd.DataFrame(PAIR).rename_axis("packet").to_csv(), {}, "'packet' only labels"),
    "index saved twice": (csv(COUNT, COUNT, PAIR, header=",Unnamed: 0,h1,h2"), {}, "'Unnamed: 0' only labels"),
    "R": (csv(COUNT + 1, PAIR, header='"V1" "V2"', sep=" "), {}, None),
    "bare counter": (csv(COUNT + 1, PAIR), {}, "column 1 only labels"),
    "last counter": (csv(PAIR, COUNT + 500, header="h1,h2,Zähler"), {}, "'Zähler' only labels"),
    "time and RSSI": (
        csv(RNG.random(DRAWS).cumsum(), RNG.normal(-60, 3, DRAWS), PAIR, header="Time (s),RSSI_dBm,a,b"),
        {},
        "Time.*RSSI",
    ),
    "numpy's header": (saved(np.c_[COUNT / 7, PARTS], header="time re1 im1 re2 im2"), {}, "'time' only labels"),
    "parts": (csv(PARTS, header="h1_re,h1_im,h2_re,h2_im"), {}, None),
    "parts and axes": (csv(PARTS, header='"Re(h1,1)","Im(h1,1)","Re(h1,2)","Im(h1,2)"'), {"axes": "draws, tx"}, None),
    "parts against axes": (
        csv(PAIR.imag, PAIR.real, header="imag1,imag2,real1,real2"),
        {"axes": "draws, tx, parts"},
        None,
    ),
    "no units": (csv(PARTS, header="re1,im1,re2,im2\n-,-,-,-"), {}, None),
    "numbers out of order": (csv(PARTS[:, ::-1], header="tx2_im,tx2_re,tx1_im,tx1_re"), {}, None),
    "parts first": (csv(PARTS, header="re,im,re,im"), {"axes": "draws, parts, tx"}, None),
    "I and Q": (csv(PARTS, header="I1;Q1;I2;Q2", sep=";", decimal=","), {}, None),
    "polar": (csv(POLAR, header="mag1,phase1,mag2,phase2"), {"axes": "draws, tx, parts"}, None),
    "decibels": (csv(IN_DB, header="S11 (dB),S11 (deg),S21 (dB),S21 (deg)"), {}, None),
    "units below": (csv(IN_DB, header="Mag A,Phase A,Mag B,Phase B\ndB,deg,dB,deg"), {}, None),
    "power": (csv(abs(PAIR) ** 2, np.angle(PAIR), header="power1,power2,angle1,angle2"), {}, None),
    "MATLAB's factor": ("H =\n\n   1.0e-03 *\n\n" + displayed(1e3 * PAIR), {}, None),
    "MATLAB's blocks": (
        "1.0e-03 *\n\n  Column 1\n\n{}\n  Column 2\n\n{}".format(*map(displayed, 1e3 * PAIR.T[..., None])),
        {},
        None,
    ),
    "factor of a literal": ("H = 1e-3 * [" + displayed(1e3 * PAIR) + "];", {}, None),
    "numpy's repr": (f"H = 1e-4 * np.{1e4 * PAIR!r}", {}, None),
    "losses": (csv(IN_DB * [-1, 1, -1, 1], header="path_loss1_db,phase1_deg,path_loss2_db,phase2_deg"), {}, None),
    "remarks": (csv(PARTS, REMARKS, header="re1,im1,re2,im2,remarks"), {}, "'remarks' holds text"),
    "remarks first": (csv(REMARKS, PARTS, header="Note;re;im;re;im", sep=";", decimal=","), {}, "'Note' holds text"),
    "bare remarks": (csv(PAIR, ["roof", "lab", "lab", "hall"] * 50), {}, "column 3 holds text"),
    "Octave": ("# name: H\n" + "".join(f" ({a},{b}) ({c},{d})\n" for a, b, c, d in PARTS), {}, None),
    "Julia": (saved(PAIR, fmt="%.9f + %.9fim\t%.9f + %.9fim").replace("+ -", "- "), {}, None),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_read_by_its_header_and_notation(read, name):
    text, settings, note = TABLES[name]
    with saying(note):
        assert read(text, **settings) == pytest.approx(PAIR, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (csv(COUNT, BAND, header="packet," + names("sc{}")), "'packet' only labels"),
        (pd.DataFrame(BAND, columns=np.r_[-8:0, 1:9]).to_csv(index=False), "line 1 numbers"),
        (pd.DataFrame(BAND, columns=2412 + 0.3125 * np.arange(16)).to_csv(index=False), "line 1 numbers"),
    ],
    ids=["packet", "subcarriers' numbers", "frequencies"],
)
def test_labels_do_not_become_subcarriers_or_draws(read, text, note):
    with saying(note):
        assert read(text, **ON_BAND) == pytest.approx(BAND)


@pytest.mark.parametrize(
    "title", ["Run 3", "SNR: 10", "Indoor, SNR 10 dB", "Frame number", "# time series", "relay,user", "N=4, Z=27\na,b"]
)
def test_a_title_is_not_taken_for_the_names_of_columns(read, title):
    assert read(csv(PAIR.real, header=title)) == pytest.approx(PAIR.real)


@pytest.mark.parametrize(
    ("column", "headers"),
    [
        (-IN_DB[:, 0], ["path_loss_db", "path_losses_db", "att_db", "PLdB", "pathlossdb", "Path loss (dB)"]),
        (IN_DB[:, 0], ["gain_db", "gaindb", "Gain [dB]", "Power (dBm)", "h_dB", "dB"]),
        (POLAR[:, 0] ** 2, ["powers", "abs(h)^2", "mag_squared", "P_mW", "|h|²"]),
    ],
)
def test_a_lone_column_is_read_by_its_name(read, column, headers):
    for header in headers:
        assert read(csv(column, header=header), tx=1) == pytest.approx(POLAR[:, 0]), header


def test_one_column_with_a_header_or_decimal_commas(read):
    with saying("line 1 numbers"):
        assert read(pd.Series(PAIR[:, 0]).to_csv(index=False), tx=1) == pytest.approx(PAIR[:, 0])
    assert read(csv(abs(BAND[:, 0]), sep=";", decimal=","), tx=1) == pytest.approx(abs(BAND[:, 0]))


REFUSED = {
    "column 'subcarrier' shows that a row": csv(COUNT // 4, COUNT % 4, PARTS, header="t,subcarrier,re1,im1,re2,im2"),
    "column 'packet' shows that a row": csv(COUNT // 4, PAIR, header="packet,h1,h2"),
    "column 'freq_Hz' shows that a row": csv(1e9 + 1e6 * COUNT, PAIR, header="freq_Hz,h1,h2"),
    'gives the axes "draws, tx, rx"': csv(PAIR, PAIR, header="rx1_tx1,rx2_tx1,rx1_tx2,rx2_tx2"),
    'gives the axes "draws, subcarriers"': csv(PAIR, header="sc0,sc1"),
    "column 'h0' is empty": csv(np.full(DRAWS, np.nan), PAIR, header="h0,h1,h2"),
    "column 1 only rises": csv(1e-6 * RNG.random(DRAWS).cumsum(), PAIR[:, 0]),
    "column 'flag' holds only whole": csv(PAIR[:, 0], RNG.integers(2, size=DRAWS), header="h,flag"),
    "column 'ok' has no partner": csv(PARTS[:, :3], header="re,im,ok"),
    "'phase1' goes beyond 2π": csv(IN_DB, header="dB1,phase1,dB2,phase2"),
    "'mag1' has negative numbers": csv(IN_DB, header="mag1,deg1,mag2,deg2"),
    "line 1 has 'in dB'": csv(20 * np.log10(abs(BAND[:, :2])), header="Gains in dB"),
    "line 1, .*seems to give a factor": csv(PAIR, header="Gains (x 1e-3)"),
    "line 1 has 'NA'": csv(PAIR.real, header="0.5,NA"),
    "line 1, .*neither a title": csv(PAIR.real, header="0.5,lost"),
    "line 2 has '2024-01-01'": pd.DataFrame(PAIR, pd.date_range("2024", periods=DRAWS), ["a", "b"]).to_csv(),
    "'gain' may hold amplitudes, powers": csv(20 * np.log10(abs(BAND[:, 0])), header="gain"),
    "'L_dB' may be a gain or a loss": csv(-IN_DB[:, 0], header="L_dB"),
    "line 1 has 'in dB', so": csv(-IN_DB[:, 0], header="# all values in dB\npower"),
    "'loss' may hold": csv(-IN_DB[:, 0], header="loss"),
    "'path_loss_db' is mostly negative": csv(IN_DB[:, 0], header="path_loss_db"),
    "column of H, V shows that a row": csv(["H", "V"] * (DRAWS // 2), PAIR, header="feed,h1,h2"),
    "line 2 has 'dB'": csv(["3 dB"] * DRAWS, PAIR, header="h0,h1,h2"),
    "line 4 has ..., which stands for": str(np.tile(PAIR.real, (9, 1))),
    "transposes": "H = [" + displayed(PAIR) + "].';",
    "line 1 has '50%'": "50%,20%\n" * 9,
    "several of Octave's": "# name: A\n" + csv(PAIR) + "# name: B\n" + csv(PAIR),
    r"draws 0, 201 \(from 0\) hold 100%": "3,1\n" + csv(PAIR) + "3,1\n" + csv(PAIR),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_table_that_cannot_be_trusted_is_refused(read, message):
    with pytest.raises(evo.InputError, match=message):
        read(REFUSED[message])


def cells(values):
    made = np.empty(len(values), object)
    made[:] = list(values)
    return made


def save_v7(path, variables):
    def converted(value):
        if isinstance(value, tuple):
            return np.array([tuple(each.values()) for each in value], [(field, object) for field in value[0]])
        if isinstance(value, dict):
            return {field: converted(each) for field, each in value.items()}
        return cells(value) if isinstance(value, list) else value

    savemat(path, converted(variables), do_compression=True, appendmat=False)


@pytest.mark.parametrize("save", [save_v7, save_v73])
@pytest.mark.parametrize(
    ("variables", "variable"),
    [
        ({"fc": 3.5e9, "data": {"channel": MIMO, "site": "roof"}}, None),
        ({"f": COUNT, "data": {"x": MIMO + 1, "inner": {"channel": MIMO}}}, "data.inner.channel"),
        ({"H": MIMO, "setup": {"angles": np.arange(9.0)}}, "H"),
        ({"H_r": MIMO.real, "H_i": MIMO.imag}, ["H_r", "H_i"]),
        ({"runs": [COUNT, MIMO, "note"]}, "runs{2}"),
        ({"runs": [MIMO]}, "runs{1}"),
        ({"fc": 3.5e9, "draws": list(MIMO)}, "draws"),
        ({"log": tuple({"rssi": -60.0, "csi": each} for each in MIMO)}, "log.csi"),
        ({"log": ({"csi": MIMO + 1}, {"csi": MIMO})}, "log(2).csi"),
    ],
)
def test_matlab_structs_and_cells(tmp_path, save, variables, variable):
    save(tmp_path / "a.mat", variables)
    np.testing.assert_array_equal(stack(3, 2, path=tmp_path / "a.mat", variable=variable), MIMO)


@pytest.mark.parametrize("save", [save_v7, save_v73])
@pytest.mark.parametrize(
    ("variables", "variable", "message"),
    [
        ({"H": [MIMO.real, MIMO.imag]}, None, r"'H' has 2 parts; set `variable` to 'H' to stack .* 'H\{1\}'"),
        ({"f": COUNT, "data": {"channel": MIMO}}, None, "several arrays, .*data.channel"),
        ({"rx_samples": BAND, "meas": {"H": MIMO}}, None, "several arrays, .*meas.H"),
        ({"H_r": MIMO.real, "H_i": MIMO.imag}, "H_r", r'variable = ."H_r", "H_i"'),
        ({"H": {"Re": MIMO.real, "Im": MIMO.imag}}, "H.Im", r'variable = ."H.Re", "H.Im"'),
        ({"H_r": MIMO.real, "H_i": PAIR.imag}, ["H_r", "H_i"], "of one shape"),
        ({"H_real": MIMO.real, "H_im": MIMO.imag}, "H_real", "two parts"),
        ({"mag": abs(MIMO), "phase": np.angle(MIMO)}, "mag", "one complex array"),
        ({"mag": abs(MIMO), "phase": np.angle(MIMO)}, ["mag", "phase"], "names a phase"),
        ({"powers": abs(MIMO) ** 2}, None, "may not hold amplitudes"),
        ({"gain_dB": MIMO.real}, None, "may not hold amplitudes"),
        ({"fc": 3.5e9, "n": 4}, None, "only fc, n"),
        ({"data": {"channel": MIMO}}, "data", "one of data.channel"),
        ({"runs": [MIMO, MIMO[1:]]}, "runs", r"differ in shape.*runs\{1\}, runs\{2\}"),
    ],
)
def test_no_array_is_guessed(tmp_path, save, variables, variable, message):
    save(tmp_path / "a.mat", variables)
    with pytest.raises(evo.InputError, match=message):
        Measured(path=tmp_path / "a.mat", variable=variable)


def test_a_number_beside_a_pickled_stack_is_not_the_channel(tmp_path):
    np.savez(tmp_path / "a.npz", fc=3.5e9, data={"channel": MIMO})
    with pytest.raises(evo.InputError, match=r"only fc \(data holds objects"):
        Measured(path=tmp_path / "a.npz")


def test_hdf5_keeps_its_axes_and_only_its_own_values(tmp_path):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["h"] = MIMO
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["run 1/h"], file["fc"], file["note"] = MIMO, 3.5e9, "text"
        file["run 1/pairs"] = MIMO.view([("re", float), ("im", float)])
        file["linked"] = h5py.ExternalLink(other, "h")
        file.create_dataset("huge", (10**6, 10**6), complex, chunks=(10, 10))
        file.create_dataset("outside", (9,), float, external=[(other, 0, 72)])
    for source in ({"path": other}, *({"path": path, "variable": name} for name in ("/run 1/h", "run 1.pairs"))):
        np.testing.assert_array_equal(stack(3, 2, **source), MIMO)
    for variable, message in {"linked": "no numeric array", "huge": "limit", "outside": "other files"}.items():
        with pytest.raises(evo.InputError, match=message):
            Measured(path=path, variable=variable)
    with h5py.File(other, "a") as file:
        file["loop"] = file["/"]
    with pytest.raises(evo.InputError, match="nested too deeply"):
        Measured(path=other)


WIDE = complex_normal(RNG, 30, 5, 2, 4)
SIONNA = WIDE.transpose(0, 2, 3, 1)


@pytest.mark.parametrize(
    ("gains", "settings", "expected"),
    [
        (SIONNA.reshape(30, 1, 2, 1, 4, 1, 5), {"tx": 4}, WIDE),
        (SIONNA.reshape(30, 1, 2, 2, 2, 1, 5), {"tx": 2, "users": 2}, WIDE),
        (SIONNA.reshape(30, 1, 2, 1, 4, 1, 5), {"tx": 4, "axes": "draws, rx, tx, subcarriers"}, WIDE),
        (SIONNA[:, :1, None, :, None], {"tx": 4, "rx": 1, "axes": "draws, rx, tx, subcarriers"}, WIDE[:, :, 0]),
        (MIMO.reshape(-1, 1, 2, 1, 3, 1, 1), {"tx": 3}, MIMO),
        (MIMO.reshape(-1, 1, 2, 1, 3, 1, 1), {"tx": 3, "axes": "draws, rx, tx"}, MIMO),
        (MIMO.reshape(-1, 2, 3, 1), {"tx": 3}, MIMO),
        (WIDE[None, :, :, None], {"tx": 4}, WIDE),
        (BAND[None, :, 0], {"tx": 1, "rx": 1}, BAND[:, 0]),
    ],
)
def test_axes_of_size_one_are_passed_over(gains, settings, expected):
    np.testing.assert_array_equal(stack(gains=gains, **{"rx": 2} | settings), expected)


def test_null_subcarriers_carry_no_data(read):
    padded = np.insert(BAND, [0, 0, 8, 16], 0, axis=1)
    note = r"4 subcarriers are always zero \(0-1, 10, 19, counted from 0\), and were left out"
    with saying(note):
        assert Measured(gains=padded[..., None, None]) == Measured(gains=BAND[..., None, None])
    with saying(note):
        assert read(csv(padded.view(float)), axes="draws, subcarriers, parts", tx=1) == pytest.approx(BAND)
    with saying("4 of the 20 gains"), pytest.raises(evo.InputError, match=r"subcarriers 0-1, 10, 19 .*always zero"):
        stack(1, gains=padded, axes="draws, subcarriers, rx, tx")
    with saying("4 of the 20 gains .* 30 dB below"):
        stack(gains=padded + 1e-3, **ON_BAND)


def test_zero_draws_are_blamed_for_their_floor():
    with saying(r"20 of the 200 draws are all zero \(0, 10, 20, 30 and more"):
        channel = Measured(gains=PAIR * (COUNT % 10 > 0)[:, None])
    with pytest.warns(evo.AccuracyWarning) as caught:
        curve = evo.assess(evo.Design(tx_antennas=2, channel=channel, code={"info_bits": 512}), 60)
    assert curve.fer[0] == pytest.approx(0.1, abs=0.005)
    assert "optimi" not in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("gains", "settings", "message"),
    [
        (np.vstack([[0, 1], PAIR]), {}, r"draw 0 \(from 0\) holds 100%"),
        (np.c_[BAND, COUNT], ON_BAND, r"subcarrier 16 \(from 0\) holds"),
        (np.c_[COUNT, BAND[:, 0]], {"tx": 1, "users": 2}, "rx 0, tx 0 .* most of the power"),
        (np.c_[PAIR, np.full(DRAWS, 3.5e9)], {"tx": 1, "users": 3}, "rx 0, tx 2"),
        (POLAR, {"axes": "draws, tx, parts"}, "magnitude and phase"),
        (3.5e9 + 3e4 * COUNT, {"tx": 1}, "even steps"),
    ],
)
def test_a_stack_that_is_no_channel_is_refused(gains, settings, message):
    with pytest.raises(evo.InputError, match=message):
        stack(gains=gains, **settings)


def test_users_may_differ_by_more_than_one_users_antennas():
    with saying("1 of the 2 gains"):
        assert stack(1, users=2, gains=PAIR * [1, 1000]) == pytest.approx(PAIR * [1, 1000])
    with saying("1 of the 2 gains"), pytest.raises(evo.InputError, match=r"rx 0, tx 1 .* 6\d dB more"):
        stack(2, gains=PAIR * [1, 1000])


def test_true_channels_pass_in_silence_and_unchanged(read):
    rng = np.random.default_rng(1)
    for _ in range(150):
        draws, width = rng.choice([5, 20, 50, 300]), rng.choice([1, 2, 3, 8])
        gains = complex_normal(rng, draws, width) + rng.choice([0, 3, 30]) * np.exp(1j * rng.choice([0, 1.0]))
        gains *= 10 ** (rng.normal(size=(draws, 1)) * rng.choice([0, 2]) / 20 + rng.uniform(-0.5, 0.5, width))
        gains = np.round(1000 * gains) if rng.random() < 0.3 else gains * 10.0 ** rng.integers(-6, 2)
        if abs(gains).max() ** 2 < 0.25 * (abs(gains) ** 2).sum():
            found = read(csv(gains.view(float)), axes="draws, tx, parts", tx=1, users=int(width))
            assert found == pytest.approx(gains.squeeze())
