import io
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from evo import InputError
from evo._array_files import Request, read_array

MATRIX = np.array([[1, 0, -1, 12], [0, 3, 0, 1], [7, 0, 0, 0]])
BINARY_WRITERS = {
    "npy": np.save,
    "fortran": lambda file, array: np.save(file, np.asfortranarray(array)),
    "big-endian": lambda file, array: np.save(file, array.astype(array.dtype.newbyteorder(">"))),
    "npz": np.savez,
    "compressed npz": lambda file, array: np.savez_compressed(file, gains=array, note="text", count=3),
    "mat": lambda file, array: scipy.io.savemat(file, {"note": "text", "gains": array, "s": {"a": 2}}),
    "compressed mat": lambda file, array: scipy.io.savemat(file, {"n": 3, "gains": array}, do_compression=True),
    "mat 4": lambda file, array: scipy.io.savemat(file, {"n": 3, "gains": array[:, 0, 0]}, format="4"),
}
SPARSE_WRITERS = {
    **{
        form: lambda file, array, form=form: sparse.save_npz(file, array.asformat(form))
        for form in ("csr", "csc", "coo", "dia", "bsr")
    },
    "mat": lambda file, array: scipy.io.savemat(file, {"H": array}),
    "compressed mat": lambda file, array: scipy.io.savemat(file, {"H": array}, do_compression=True),
    "matrix market": scipy.io.mmwrite,
}


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_array(tmp_path / "data", Request(*arguments, **options))

    return read


def written(writer, *arguments, **options):
    writer(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


@pytest.mark.usefixtures("sound_mat_files")
@pytest.mark.parametrize("form", BINARY_WRITERS)
@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, int, np.float32, float, np.complex64, complex])
def test_binary_files_keep_shape_and_values(read, form, dtype):
    real, imaginary = np.random.default_rng(0).uniform(0, 100, (2, 5, 1, 3, 2))
    array = (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)
    expected = array[:, 0, 0] if form == "mat 4" else array
    np.testing.assert_array_equal(read(written(BINARY_WRITERS[form], array)), expected)


@pytest.mark.parametrize("form", SPARSE_WRITERS)
@pytest.mark.parametrize("scale", [1.0, 1 + 2j])
def test_sparse_files(read, form, scale):
    found = read(written(SPARSE_WRITERS[form], sparse.csr_array(MATRIX * scale)))
    np.testing.assert_array_equal(found.toarray(), MATRIX * scale)


@pytest.mark.parametrize(
    "text",
    [
        "1 0 -1 12\n0 3 0 1\n7 0 0 0",
        "Table 1\n\n# 5 5\n1,0,−1,12,,\r\n,,,,,\r\n0,3,0,1,,\r\n7,0,0,0,, % last\r\n",
        'sep=;\na;b;c;d\n"1";"0";"-1";"12"\n0;3;0;1\n7;0;0;0',
        "1,0;0,0;-1,0;1,2e1\n0,0;3,0;0,0;1,0\n7,0;0,0;0,0;0,0",
        "1,0 0,0 -1,0 12,0\n0,0 3,0 0,0 1,0\n7,0 0,0 0,0 0,0",
        "H = [1,0,-1,12; 0,3,0,1;\n 7 0 ...\n 0 0];",
        "[[ 1  0 -1\n 12]\n [0 3 0 1]\n [7 0 0 0]]",
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX, columns=list("abcd")).to_csv(),
        written(np.savetxt, MATRIX).decode(),
        written(scipy.io.mmwrite, MATRIX).decode(),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_it_is_written(read, text, encoding):
    np.testing.assert_array_equal(read(text.encode(encoding)), MATRIX)


@pytest.mark.parametrize(
    "text", ["1+2j,3\n-1e-1-4j,5j", "1 + 2i  3\n-0.1 - 4i  0 + 5i", "(1+2j) (3+0j)\n(-.1+-4j) (0+5j)"]
)
def test_complex_text(read, text):
    np.testing.assert_array_equal(read(text), [[1 + 2j, 3], [-0.1 - 4j, 5j]])


def test_rows_survive_being_read_in_chunks(read):
    array = np.random.default_rng(0).integers(10, size=(3, 100_000))
    array[1, 50_000:] *= 100
    np.testing.assert_array_equal(read("\n".join(" ".join(map(str, row)) for row in array)), array)


@pytest.mark.parametrize("writer", [lambda file, **arrays: scipy.io.savemat(file, arrays), np.savez])
def test_a_variable_picks_one_of_several(read, writer):
    content = written(writer, a=MATRIX, b=-MATRIX)
    np.testing.assert_array_equal(read(content, "b"), -MATRIX)
    for variable, message in ((None, "several arrays, a, b"), ("c", "no numeric array 'c'")):
        with pytest.raises(InputError, match=message):
            read(content, variable)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("1 2\n\n3", "line 3 has 1 numbers"),
        ("title\n1 2\n3 x", "line 3 has 'x'"),
        ("1,(1)", "minus sign"),
        ("1 O 1\n1 1 0", "neither a title"),
        ("1,,1\n,1,1", "line 1 has an empty cell"),
        ("1,2\n#N/A,3", "line 2"),
        (pickle.dumps(MATRIX), "pickle"),
        (written(np.save, np.array([{}])), "Python objects"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "damaged"),
        (written(np.save, MATRIX)[:-1], "cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n0 1", "count from 1"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1", "Truncated"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_messages_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"data: .*{message}"):
        read(content)


def test_stated_sizes_are_refused_before_memory_is_used(read):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    npy = written(np.lib.format.write_array_header_1_0, header)
    with zipfile.ZipFile(npz := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", npy + bytes(2**24))
    mat = written(scipy.io.savemat, {"a": np.zeros((3, 5))})
    wide = mat.replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 10**5, 10**5))
    bomb = zlib.compress(mat[128:].replace(struct.pack("<II", 9, 120), struct.pack("<II", 9, 2**24)) + bytes(2**24))
    market = "%%MatrixMarket matrix array real general\n100000 100000\n1"
    read(mat)  # Imports take memory too.
    tracemalloc.start()
    for content in (npy, npz.getvalue(), wide, mat[:128] + struct.pack("<II", 15, len(bomb)) + bomb):
        with pytest.raises(InputError, match=r"limit|damaged"):
            read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22
    with pytest.raises(InputError, match="limit"):
        read(market)
    with pytest.raises(InputError, match="limit is 11"):
        read(written(np.savetxt, MATRIX), max_values=11)


def test_a_mat_file_that_crashes_scipy_is_called_damaged(read):
    mat = written(scipy.io.savemat, {"a": np.zeros((3, 5))})
    with pytest.raises(InputError, match="damaged"):
        read(mat.replace(struct.pack("<II", 9, 120), struct.pack("<II", 14, 120)))


@pytest.mark.parametrize(("kind", "is_passed_over"), [(b"string", True), (b"table", False)])
def test_of_matlabs_objects_only_text_is_passed_over(read, kind, is_passed_over):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    names = b"".join(element(1, name) for name in (b"site", b"MCOS", kind))
    reference = written(scipy.io.savemat, {"x": np.ones((6, 1), "u4")})[128:]
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + reference)
    content = written(scipy.io.savemat, {"H": MATRIX}) + opaque
    np.testing.assert_array_equal(read(content, None if is_passed_over else "H"), MATRIX)
    if not is_passed_over:
        with pytest.raises(InputError, match="site holds objects"):
            read(content)


def test_a_symmetric_matrix_market_file(read):
    square = MATRIX @ MATRIX.T
    found = read(written(scipy.io.mmwrite, sparse.coo_array(square), symmetry="symmetric"))
    np.testing.assert_array_equal(found.toarray(), square)


@pytest.mark.parametrize("chunks", [None, (1, 1, 1), (1, 3, 7), (7, 2, 3), (500, 1, 1)])
def test_hdf5_with_a_user_block_and_any_chunks(tmp_path, chunks):
    values = np.random.default_rng(0).normal(size=(1500, 3, 7))
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=1024) as file:
        file.create_dataset("h", data=values, chunks=chunks)
    with open(tmp_path / "a.h5", "r+b") as file:
        file.write(b"Sounder 3, roof")
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5", Request()), values)


def test_hdf5_with_a_chunk_for_each_draw_needs_no_memory_for_each(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("h", (200_000, 2), float, chunks=(1, 2))[0] = 1
    program = """
import resource, sys, evo._array_files.binary
from evo._array_files import Request, read_array
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(read_array(sys.argv[1], Request()).sum(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""
    total, kilobytes = subprocess.check_output([sys.executable, "-c", program, tmp_path / "a.h5"]).split()
    assert float(total) == 2
    assert int(kilobytes) < 200_000 * (1000 if sys.platform == "darwin" else 1)
