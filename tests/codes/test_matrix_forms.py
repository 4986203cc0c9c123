"""One parity-check matrix, in every form that people have it."""

import io
import pickle
import tracemalloc
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from matlab_files import save_v73
from scipy import sparse

import evo
from evo import AccuracyWarning, Design, InputError
from evo._settings import identity
from evo._tables.lookup.library import cache_path
from evo.codes import Ldpc
from evo.codes._ldpc.matrix_forms import read_matrix

pytestmark = pytest.mark.filterwarnings("error")

BASE, LIFTING = np.array([[3, -1, 1, 0, 0, -1], [2, 4, -1, 1, 0, 0], [-1, 0, 3, 0, -1, 0]]), 5
H = np.block([[np.roll(np.eye(LIFTING, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in BASE])


def written(writer, *arguments, **options):
    writer(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def text(rows, gap=" "):
    return "\n".join(gap.join(map(str, row)) for row in rows) + "\n"


def lists(matrix):
    return [list(np.flatnonzero(row) + 1) for row in matrix]


def hdf5(file, **arrays):
    with h5py.File(file, "w") as root:
        root.update(arrays)


WITH_NAN = np.where(BASE < 0, np.nan, BASE)
DEGREES = [H.sum(axis=0), H.sum(axis=1)]
TEXTS = {
    "dense": text(H),
    "csv": text(H, ","),
    "packed": text(H, ""),
    "sized": text([H.shape, *H]),
    "floats": written(np.savetxt, H).decode(),
    "booleans": text(H > 0, ","),
    "pandas": pd.DataFrame(H).to_csv(),
    "pandas header": pd.DataFrame(H).to_csv(index=False),
    "matlab": "H = [" + text(H).strip().replace("\n", "; ") + "];",
    "matrix market": written(scipy.io.mmwrite, sparse.coo_array(H)).decode(),
    "pattern": written(scipy.io.mmwrite, sparse.coo_array(H), field="pattern").decode(),
    "market array": written(scipy.io.mmwrite, H).decode(),
    "alist": text([H.T.shape, (3, 5), *DEGREES, *lists(H.T), *lists(H)]),
    "no degrees": text([H.T.shape, (3, 5), *lists(H.T), *lists(H)]),
    "only sizes": text([H.T.shape, *lists(H.T), *lists(H)]),
    "padded half": text([H.T.shape, (3, 5), *([*each, 0, 0][:3] for each in lists(H.T))]),
    "qc": text([(6, 3, LIFTING), (), *BASE]),
    "base": text(BASE),
    "base with NaN": text(WITH_NAN).replace("nan", "NaN"),
    "base with blanks": pd.DataFrame(WITH_NAN).to_csv(index=False, header=False),
    "base with blanks and index": pd.DataFrame(WITH_NAN).to_csv(),
    "base with dashes": text(BASE, "\t").replace("-1", "-"),
}
FILES = {name: each.encode() for name, each in TEXTS.items()} | {
    "npy": written(np.save, H.astype(bool)),
    "npz": written(np.savez_compressed, G=np.eye(3), H=H),
    "sparse npz": written(sparse.save_npz, sparse.csr_array(H)),
    "mat": written(scipy.io.savemat, {"checks": H.astype(float), "Z": 5}),
    "sparse mat": written(scipy.io.savemat, {"H": sparse.csc_array(H > 0)}),
    "compressed mat": written(scipy.io.savemat, {"H": sparse.csc_array(H * 1.0)}, do_compression=True),
    "struct": written(scipy.io.savemat, {"Z": 5, "code": {"n": 30, "H": sparse.csc_array(H * 1.0)}}),
    "base mat with NaN": written(scipy.io.savemat, {"B": WITH_NAN}),
    "base npy": written(np.save, BASE),
}


def lifting_of(form):
    return LIFTING if form.startswith("base") else None


@pytest.fixture
def load(tmp_path):
    def load(content, **settings):
        (tmp_path / "matrix").write_bytes(content.encode() if isinstance(content, str) else content)
        return Ldpc(path=tmp_path / "matrix", **settings)

    return load


@pytest.mark.parametrize("form", FILES)
def test_every_file_gives_the_same_code_and_table(load, form):
    code = load(FILES[form], lifting=lifting_of(form))
    assert cache_path(code) == cache_path(Ldpc(matrix=H))
    assert not (code.encode(np.eye(code.info_bits)) @ H.T % 2).any()


@pytest.mark.parametrize("form", TEXTS)
def test_text_reads_alike_in_any_encoding_separator_and_line_end(load, form):
    for encoding, gap, end in (("utf-8-sig", ",", "\r\n"), ("utf-16", "\t", "\r"), ("cp1252", "  ", " \n\n")):
        content = TEXTS[form].replace(" ", " " if form == "matlab" else gap).replace("\n", end) + "% é"
        assert load(content.encode(encoding), lifting=lifting_of(form)) == Ldpc(matrix=H)


@pytest.mark.parametrize(
    "settings",
    [
        *({"matrix": each} for each in (H, H.tolist(), H > 0, H * 1.0, sparse.csr_matrix(H), sparse.lil_array(H))),
        {"matrix": H.T, "rows_first": False},
        {"matrix": BASE, "lifting": LIFTING},
        {"matrix": WITH_NAN, "lifting": LIFTING},
    ],
)
def test_an_array_survives_saving_replacing_and_pickling(tmp_path, settings):
    code = Ldpc(**settings, punctured=[29], shortened=range(2))
    assert code == Ldpc(matrix=H, punctured="29", shortened="0-1") != Ldpc(matrix=H, punctured="28", shortened="0-1")
    Design(tx_antennas=2, code=code).save(tmp_path / "d.toml")
    for twin in (Design.load(tmp_path / "d.toml").code, code.replace(sweeps=3), pickle.loads(pickle.dumps(code))):
        assert twin == code
        np.testing.assert_array_equal(twin.encode(np.eye(13)), code.encode(np.eye(13)))
    assert len(repr(code)) < 300


def test_punctured_bits_are_erased_and_shortened_ones_certain(rng):
    whole, code = Ldpc(matrix=H), Ldpc(matrix=H, shortened="0-2", punctured=[4, "27-29"])
    assert (code.info_bits, code.length, code.rate) == (12, 23, 12 / 23)
    data, sent = rng.integers(2, size=(5, 12)), np.r_[3, 5:27]
    np.testing.assert_array_equal(code.encode(data), whole.encode(np.pad(data, ((0, 0), (3, 0))))[:, sent])
    llr = np.zeros((5, 30))
    llr[:, :3], llr[:, sent] = np.inf, rng.normal(size=(5, 23))
    np.testing.assert_allclose(code.extrinsics(llr[:, sent], 4), whole.extrinsics(llr, 4)[:, sent], atol=2e-3)
    np.testing.assert_array_equal(code.decode(llr[:, sent], 4), whole.decode(llr, 4)[:, 3:])


def test_a_qc_file_says_what_is_punctured(load):
    assert load(TEXTS["qc"] + "\n1 1 1 1 1 0") == Ldpc(matrix=H, punctured="25-29")


def test_a_generator_is_refused_unless_its_rows_are_said_to_be_checks(load):
    generator = Ldpc(info_bits=60).encode(np.eye(60))
    hamming = np.hstack([np.eye(4), [[1, 1, 0], [0, 1, 1], [1, 1, 1], [1, 0, 1]]])
    for matrix in (generator, generator.T, np.triu(np.ones((60, 60))) @ generator % 2, hamming):
        with pytest.raises(InputError, match="generator matrix"):
            load(text(matrix))
    columns, rows = lists(generator.T), lists(generator)
    with pytest.raises(InputError, match="generator matrix"):
        load(text([generator.T.shape, *columns, *rows]))
    assert Ldpc(matrix=hamming, rows_first=True).info_bits == 3
    assert Ldpc(matrix=np.hstack([np.eye(3), hamming[:, 4:].T])).info_bits == 4


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (TEXTS["base"], {}, "base matrix.*give lifting"),
        (text(BASE[1:]), {}, "base matrix.*give lifting"),
        (FILES["base npy"], {}, "base matrix.*give lifting"),
        (TEXTS["base with NaN"], {}, "NaN.*give lifting"),
        (TEXTS["base"].replace(" ", ",").replace("4", ""), {"lifting": 5}, "line 2 has an empty cell"),
        ("0,1,2,3\n" + text(BASE[:, :4] + 1, ","), {"lifting": 7}, "line 1 counts 0, 1, 2"),
        (text(np.c_[range(3), BASE], ","), {"lifting": 5}, "column counts the rows"),
        (text(np.c_[1:4, BASE]), {"lifting": 5}, "column counts the rows"),
        (written(np.save, np.c_[range(3), BASE]), {"lifting": 5}, "column counts the rows"),
        (TEXTS["base"].replace("4", "NaN"), {"lifting": 5}, "NaN beside -1"),
        ("5,1,9,7\n2,,6,0\n8,3,0,4", {"lifting": 11}, "empty block or a lost shift"),
        ("row,col,shift\n0,0,3\n0,2,1\n", {"lifting": 5}, "'col' shows that it lists entries"),
        ("Generator matrix\n" + TEXTS["dense"], {}, "calls it a generator"),
        (TEXTS["matlab"].replace("H", "G"), {}, "calls it a generator"),
        (written(scipy.io.savemat, {"G": H}), {}, "only G"),
        (TEXTS["qc"], {"lifting": 6}, "lifting of 5, not 6"),
        (TEXTS["alist"], {"lifting": 5}, "remove lifting"),
        (TEXTS["base"], {"lifting": 2**18}, "limits are"),
        (FILES["sparse npz"], {"lifting": 5}, "give it dense"),
        (TEXTS["dense"][:-3], {}, "line 15 has 29 numbers"),
        (TEXTS["base"][:-3], {"lifting": 5}, "line 3 has 5 numbers"),
        (TEXTS["dense"], {"variable": "H"}, "remove `variable`"),
        (TEXTS["dense"], {"punctured": [30]}, "count from 0"),
        (TEXTS["dense"], {"punctured": 5}, "punctured: list columns"),
        (TEXTS["dense"], {"punctured": [1, 1, 0]}, "repeats a column"),
        (TEXTS["dense"], {"punctured": "0-20"}, "puncture fewer"),
        (TEXTS["dense"], {"punctured": [1], "shortened": [1]}, "also shortened"),
        (TEXTS["dense"], {"shortened": "0-29"}, "no information bits"),
        (TEXTS["dense"], {"matrix": H}, "remove matrix"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_messages_name_the_cause(load, content, settings, message):
    with pytest.raises(InputError, match=message):
        load(content, **settings)


def test_shifts_beyond_the_lifting_wrap_round_aloud():
    with pytest.warns(AccuracyWarning, match="mod 4"):
        assert Ldpc(matrix=BASE, lifting=4) == Ldpc(matrix=np.where(BASE == 4, 0, BASE), lifting=4)


def test_a_protograph_is_refused_unless_it_is_said_to_hold_shifts():
    for base in ((BASE >= 0) * 1, np.ones((3, 6)), [[3, 3]], [[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]]):
        with pytest.raises(InputError, match="may be a protograph"):
            Ldpc(matrix=base, lifting=16)
    assert Ldpc(matrix=(BASE >= 0) * 1, lifting=16, rows_first=True).length == 96
    assert Ldpc(matrix=[[0, 0, 0], [0, 1, 2]], lifting=5).length == 15


@pytest.mark.parametrize(
    ("content", "lifting", "note"),
    [
        (pd.DataFrame(BASE).to_csv(index=False), LIFTING, "line 1 numbers the columns"),
        (pd.DataFrame(WITH_NAN).to_csv(index=False), LIFTING, "line 1 numbers the columns"),
        (pd.DataFrame(BASE).rename_axis("row").to_csv(), LIFTING, "'row' only labels"),
        (pd.DataFrame(BASE).add_prefix("c").rename_axis("Zeile").to_csv(), LIFTING, "'Zeile' only labels"),
        (pd.DataFrame(H).to_csv(header=False), None, "column 1 only labels"),
        ("Z = 96\n" + text(BASE), LIFTING, "title gives 96"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_headers_and_titles_are_heeded_aloud(load, content, lifting, note):
    with pytest.warns(AccuracyWarning, match=note):
        assert load(content, lifting=lifting) == Ldpc(matrix=H)


def test_shifts_that_count_up_stay_shifts(load):
    array_code = np.outer([1, 2, 3], range(7)) % 7
    for base in (array_code, np.outer(range(3), range(7)) % 7, np.outer(range(3), range(1, 7)) % 7):
        assert load(text(base, ","), lifting=7) == Ldpc(matrix=base, lifting=7)
    counted = np.c_[range(3), BASE]
    assert load(text([counted.shape, *counted]), lifting=7) == Ldpc(matrix=counted, lifting=7)


def test_hdf5_and_matlab_v73(load, tmp_path):
    assert load(written(hdf5, H=H[None], G=np.eye(3))) == Ldpc(matrix=H)
    for matrix in (H, sparse.csc_array(H * 1.0)):
        save_v73(tmp_path / "a.mat", {"Z": 5, "code": {"H": matrix, "name": "small"}})
        assert Ldpc(path=tmp_path / "a.mat") == Ldpc(matrix=H)


ADDRESSES = [[20, 712, 1386, 1901, 4], [21, 1079, 2100, 333], [22, 926, 1500], [5, 2159, 801]]
DVB = {"lifting": 360, "length": 3600}


def accumulated(data):
    """The encoder of EN 302 307, section 5.3.2, bit by bit."""
    parity = np.zeros(2160, int)
    for bit in np.flatnonzero(data):
        parity[(np.array(ADDRESSES[bit // 360]) + bit % 360 * 6) % 2160] ^= 1
    return np.r_[data, parity.cumsum() % 2]


def test_a_table_of_parity_addresses_encodes_as_the_standard_says(load, rng, tmp_path):
    code, data = load(text(ADDRESSES), **DVB), rng.integers(2, size=1440)
    np.testing.assert_array_equal(code.encode(data), accumulated(data))
    padded = pd.DataFrame([[*row, np.nan, np.nan][:5] for row in ADDRESSES])
    for content in (
        padded.to_csv(index=False, header=False),
        "Table C.1\n" + text(ADDRESSES, "\t"),
        written(np.save, padded.fillna(-1)),
    ):
        assert load(content, **DVB) == code
    Design(tx_antennas=2, code=Ldpc(matrix=ADDRESSES, **DVB)).save(tmp_path / "d.toml")
    assert Design.load(tmp_path / "d.toml").code == code
    shorter = load(text(ADDRESSES), lifting=360, length=3240, punctured="3240-3599")
    np.testing.assert_array_equal(shorter.encode(data), accumulated(data)[:3240])
    assert load(text(row[:3] for row in ADDRESSES), **DVB).info_bits == 1440


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (ADDRESSES, {}, "lifting = 360 and the codeword's length"),
        (ADDRESSES, {"lifting": 360}, "codeword's length"),
        ([row[:3] for row in ADDRESSES[:2]], {"lifting": 360}, "codeword's length"),
        (ADDRESSES, DVB | {"length": 16200}, "check length"),
        ([["about", *ADDRESSES[0]], *ADDRESSES[1:]], DVB, "line 1, .*neither a title"),
        ([row[:4] for row in ADDRESSES], {"lifting": 360}, "codeword's length"),
        (ADDRESSES, DVB | {"length": 3240}, "check length"),
        (ADDRESSES, DVB | {"length": 16200, "punctured": "0-359"}, "give 15840"),
        ([[*row, 0, 0][:5] for row in ADDRESSES], DVB, "row 3 lists a parity address twice"),
    ],
)
def test_addresses_that_do_not_fit_are_refused(load, rows, settings, message):
    with pytest.raises(InputError, match=message):
        load(text(rows), **settings)


@pytest.mark.slow
def test_a_large_matrix_in_memory_leaves_a_table_that_opens(tmp_path):
    code = Ldpc(matrix=Ldpc(matrix=BASE, lifting=100)._matrix, sweeps=1)
    evo.calibrate(code, resolution=0.1, iterations=1, progress=False).save(tmp_path / "table.csv")
    assert evo.TransferTable.load(tmp_path / "table.csv").info["code"] == identity(code)


def damaged(content, rng):
    data = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, span = rng.integers(len(data) + 1), rng.integers(1, 9)
        words = (b"\xff\xff\xff\x7f", b" 99999999 ", b"-", b"\n", b"e99", b" nan ", b"j", b".5", b"[", b",", b"\0")
        word = words[rng.integers(len(words))]
        match rng.integers(5):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + span]
            case 2:
                data[at : at + 1] = rng.bytes(1)
            case 3:
                data[at : at + len(word)] = word
            case 4:
                data[at:at] = word
    return data


@pytest.mark.parametrize("rounds", [20, pytest.param(1000, marks=pytest.mark.slow)])
def test_damaged_files_get_one_message_and_little_memory(tmp_path, rng, rounds):
    warnings.simplefilter("ignore", AccuracyWarning)
    tracemalloc.start()
    try:
        messages = []
        # A process tries each MAT file first, so they get fewer turns.
        forms = [form for form in FILES for _ in range(rounds // 20 if b"MATLAB" in FILES[form][:6] else rounds)]
        for form in forms:
            (tmp_path / "matrix").write_bytes(damaged(FILES[form], rng))
            try:
                read_matrix(tmp_path / "matrix", lifting_of(form))
            except InputError as error:
                messages.append(str(error))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(messages) > len(forms) / 2
    assert [each for each in messages if "\n" in each or len(each) > 500] == []
    assert peak < 2**29
