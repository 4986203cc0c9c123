"""MATLAB's -v7.3 layout, written by hand: HDF5 after a header of 512 bytes, with axes reversed."""

import h5py
import numpy as np
from scipy import sparse


def save_v73(path, variables):
    """A dict is a struct, a list a cell array, and a tuple of dicts a struct array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _references(group, name, values):
    pool = group.file.require_group("#refs#")
    references = [[_store(pool, str(len(pool)), value).ref] for value in values]
    return group.create_dataset(name, data=references, dtype=h5py.ref_dtype)


def _store(group, name, value):
    if isinstance(value, dict | tuple):
        item, kind = group.create_group(name), "struct"
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                _store(item, field, value[field])
            else:
                _references(item, field, [each[field] for each in value])
    elif isinstance(value, list):
        item, kind = _references(group, name, value), "cell"
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.array([[ord(each)] for each in value], "u2")), "char"
    elif sparse.issparse(value):
        item, kind, value = group.create_group(name), "double", value.tocsc()
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["data"], item["ir"], item["jc"] = value.data, value.indices.astype("u8"), value.indptr.astype("u8")
    else:
        data, kind = np.ascontiguousarray(np.atleast_2d(value).T), "double"
        data = data.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(data) else data
        item = group.create_dataset(name, data=data, compression="gzip")
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
