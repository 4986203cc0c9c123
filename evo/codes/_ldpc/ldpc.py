"""Low-density parity-check codes."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from evo._arrays import Ints
from evo._errors import InputError
from evo._files import PathLike
from evo._settings import Real, Whole, digest
from evo.codes._code import Codec
from evo.codes._ldpc.addresses import DVB_LENGTHS, DVB_LIFTING
from evo.codes._ldpc.columns import Columns, indices
from evo.codes._ldpc.edge_growth import construct
from evo.codes._ldpc.matrix_forms import Given, from_array, from_lists, read_matrix
from evo.codes._ldpc.parity_checks import MAX_EDGES, MAX_LENGTH, ParityChecks, SystematicEncoder
from evo.codes._ldpc.sending import SentCode
from evo.codes._ldpc.swept import SweptCode

MAX_DEGREE = 64

# The default has this many columns of degree 2 for each check, and shares the rest among higher degrees.
_DEGREE_TWO_PER_CHECK = 0.92
_HIGHER_DEGREES = {3: 0.66, 4: 0.08, 11: 0.26}


def _as_pairs(value: object) -> object:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, int):
        return [(value, 1.0)]
    if not isinstance(value, list | tuple) or not all(isinstance(pair, list | tuple) for pair in value):
        raise ValueError("give one degree, or each degree with its share of the columns, like {2 = 0.4, 3 = 0.6}")
    return value


_Share = tuple[Annotated[Whole, Field(ge=1, le=MAX_DEGREE)], Annotated[Real, Field(gt=0)]]


class Ldpc(SweptCode):
    """An LDPC code, given by its parity checks or constructed, and decoded by layered sum-product.

    `matrix` is dense or SciPy sparse. `path` is a file of one: alist, text, CSV, .qc, Matrix Market, .npy,
    .npz, .mat or HDF5. With `lifting`, either is a base matrix of shifts, with -1 or NaN for an empty block. With
    `lifting=360` and `length`, it may be one of DVB-S2's tables of parity addresses. `punctured`
    columns are not sent, and `shortened` ones are known zeros; both count from 0 in the lifted matrix.

    To construct a code instead, give `info_bits`, `length` or both; one alone means rate 1/2. `degrees` maps each
    column degree to its share of the columns (not of the edges), and `seed` picks the matrix.

    An iteration of `decode` is one sweep over the checks, as in published curves. An iteration of a
    link, or of calibration, is `sweeps` of them.

    >>> code = Ldpc(info_bits=100, degrees=3)
    >>> data = np.arange(100) % 2
    >>> code.length, bool((code.decode(4.0 - 8.0 * code.encode(data)) == data).all())
    (200, True)
    >>> Ldpc(matrix=[[0, 1, -1, 0], [2, 0, 0, -1]], lifting=5, shortened=[0, 1], punctured="18-19").rate
    0.5
    """

    family: Literal["ldpc"] = "ldpc"
    info_bits: Whole = Field(default=4096, ge=1, lt=MAX_LENGTH)
    length: Whole = Field(default=8192, ge=2, le=MAX_LENGTH)
    degrees: Annotated[tuple[_Share, ...], BeforeValidator(_as_pairs)] | None = None
    seed: Whole | None = Field(default=None, ge=0, lt=2**32)
    path: Path | None = None
    rows_first: bool | None = None
    sweeps: Whole = Field(default=3, ge=1, le=100)
    matrix: Any = None
    lifting: Whole | None = Field(default=None, ge=1, le=MAX_LENGTH)
    variable: str | None = None
    punctured: Columns = None
    shortened: Columns = None

    # Private attributes are pickled, so a worker needs no file. Both are what is left after shortening.
    _loaded: ParityChecks | None = PrivateAttr(default=None)
    _sent: Ints | None = PrivateAttr(default=None)

    def __init__(self, **settings: Any) -> None:
        matrix = settings.pop("matrix", None)  # Validation would turn it into lists.
        super().__init__(**settings)
        if self.path is None and matrix is None:
            self._plan()
            return
        source = "path" if matrix is None else "matrix"
        self._refuse(("degrees", "seed"), f"applies only to a constructed code; remove it, or remove {source}")
        if matrix is not None:
            self._refuse(("path", "variable"), "applies only to a file; remove it, or remove matrix")
        try:
            given = self._read(self.path) if self.path else self._take(matrix)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        self._adopt(given, source)

    @classmethod
    def from_alist(cls, path: PathLike, **settings: Any) -> Self:
        """The code of the parity-check matrix in an alist file. Its rows may be dependent.

        >>> with open("parity.alist", "w") as file:  # One check on three bits.
        ...     print("3 1", "1 3", "1 1 1", "3", "1", "1", "1", "1 2 3", sep="\\n", file=file)
        >>> Ldpc.from_alist("parity.alist").info_bits
        2
        """
        return cls(path=path, **settings)

    def _refuse(self, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"{key}: {reason}")

    def _stated_columns(self) -> int | None:
        """`length` counts only what is sent."""
        if "length" not in self.model_fields_set:
            return None
        unsent = sum(len(indices(key, getattr(self, key), MAX_LENGTH)) for key in ("punctured", "shortened"))
        if unsent and self.lifting == DVB_LIFTING and self.length in DVB_LENGTHS:
            raise InputError(f"length counts only the bits that are sent; give {self.length - unsent}")
        return self.length + unsent

    def _read(self, path: Path) -> Given:
        self.__dict__["path"] = path.expanduser().absolute()
        return read_matrix(path, self.lifting, self.rows_first, self.variable, self._stated_columns())

    def _take(self, matrix: Any) -> Given:
        """Keep a copy that `replace` and a design file can take back."""
        if isinstance(matrix, str | os.PathLike):
            raise InputError("takes an array; give a file as path")
        if isinstance(matrix, Mapping | ParityChecks):
            if self.lifting is not None or self.rows_first is not None:
                raise InputError("is already a whole matrix, with a row for each check; remove lifting and rows_first")
            checks = matrix if isinstance(matrix, ParityChecks) else from_lists(matrix)
        else:
            checks = from_array(matrix, self.lifting, self.rows_first, self._stated_columns())
        if self.lifting is None:
            self.__dict__.update(matrix=checks, rows_first=None)
        else:
            rows = np.asarray(matrix) if hasattr(matrix, "__array__") else matrix
            whole = (np.nan_to_num(np.ravel(row).astype(float), nan=-1).astype(int) for row in rows)
            self.__dict__["matrix"] = tuple(tuple(row.tolist()) for row in whole)
        return Given(checks)

    def _adopt(self, given: Given, source: str) -> None:
        columns = np.arange(given.matrix.length)
        punctured, shortened = (indices(key, getattr(self, key), len(columns)) for key in ("punctured", "shortened"))
        if (both := np.intersect1d(punctured, shortened)).size:
            raise InputError(f"punctured: column {both[0]} is also shortened; list it once")
        kept = np.setdiff1d(columns, shortened)
        self._loaded = given.matrix.select(kept)
        self._sent = np.flatnonzero(~np.isin(kept, np.append(punctured, given.punctured)))
        try:
            sizes = {"info_bits": len(self._encoder.info_rows), "length": len(self._sent)}
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        if sizes["info_bits"] == 0:
            raise InputError(f"{source}: the checks leave no information bits; check them, rows_first and shortened")
        if sizes["length"] < sizes["info_bits"]:
            raise InputError("punctured: leaves {length} bits to carry {info_bits}; puncture fewer".format(**sizes))
        for key in self.model_fields_set & sizes.keys():
            if getattr(self, key) != sizes[key]:
                raise InputError(f"{key}: is {getattr(self, key)}, but the matrix gives {sizes[key]}; remove it")
        self.__dict__.update(sizes)

    def _plan(self) -> None:
        only_given = ("rows_first", "lifting", "variable", "punctured", "shortened")
        self._refuse(only_given, "applies only to a matrix of your own; remove it, or give path or matrix")
        if "length" not in self.model_fields_set:
            self.__dict__["length"] = 2 * self.info_bits
        elif "info_bits" not in self.model_fields_set:
            self.__dict__["info_bits"] = self.length // 2
        if not self.info_bits < self.length <= MAX_LENGTH:
            raise InputError(f"length: must be above info_bits and at most {MAX_LENGTH}, not {self.length}")
        if self.degrees is not None:
            if abs((total := sum(share for _, share in self.degrees)) - 1) > 0.01:
                raise InputError(f"degrees: the shares of the columns sum to {total:g}; make them sum to 1")
            if len(dict(self.degrees)) < len(self.degrees):
                raise InputError("degrees: a degree is given twice; give each once")
        checks, profile = self.length - self.info_bits, self._profile
        if 2 * profile[-1][0] > checks:
            raise InputError(
                f"degrees: degree {profile[-1][0]} needs at least {2 * profile[-1][0]} checks, and there are {checks}; "
                "give lower degrees or a longer code"
            )
        if not any(degree % 2 for degree, _ in profile):
            raise InputError("degrees: with only even degrees the checks are dependent; include an odd one")
        if sum(degree * columns for degree, columns in profile) > MAX_EDGES:
            raise InputError(f"degrees: the matrix would have over {MAX_EDGES} ones; lower them, or the length")

    @property
    def _profile(self) -> tuple[tuple[int, int], ...]:
        """(degree, number of columns), in rising order."""
        two = _DEGREE_TWO_PER_CHECK * (1 - self.rate)
        default = [(2, two), *((degree, (1 - two) * share) for degree, share in _HIGHER_DEGREES.items())]
        degrees, shares = zip(*sorted(self.degrees or default), strict=True)
        ends = np.cumsum(shares)
        counts = np.diff(np.round(ends / ends[-1] * self.length), prepend=0)
        return tuple((degree, int(count)) for degree, count in zip(degrees, counts, strict=True) if count)

    @cached_property
    def _constructed(self) -> tuple[ParityChecks, SystematicEncoder]:
        return construct(self.length - self.info_bits, self._profile, self.seed or 0)

    @property
    def _matrix(self) -> ParityChecks:
        return self._loaded or self._constructed[0]

    @cached_property
    def _encoder(self) -> SystematicEncoder:
        return SystematicEncoder(self._loaded) if self._loaded else self._constructed[1]

    def __keywords__(self) -> dict[str, Any]:
        # A size that was worked out must be worked out again when `replace` changes what it came from.
        derived = {"info_bits", "length"} - self.model_fields_set
        if self._loaded is None and len(derived) == 2:
            derived = {"length"}
        return {key: value for key, value in super().__keywords__().items() if key not in derived}

    def __identity__(self) -> dict[str, Any]:
        shared = {"family": self.family, "info_bits": self.info_bits, "length": self.length, "sweeps": self.sweeps}
        if self._loaded:
            return shared | {"matrix": self._loaded.digest()} | self._puncturing_identity
        return shared | {"columns": [list(pair) for pair in self._profile], "seed": self.seed or 0}

    @cached_property
    def _puncturing_identity(self) -> dict[str, str]:
        return {"sent": digest(self._sent_columns.tolist())} if self.length < self._matrix.length else {}

    @property
    def _sent_columns(self) -> Ints:
        return np.arange(self.length) if self._sent is None else self._sent

    @cached_property
    def _sent_code(self) -> SentCode:
        code = SentCode(self._matrix, self._encoder, self._sent_columns)
        code.check()
        return code

    def _codec_with(self, sweeps: int) -> Codec:
        return self._sent_code.codec(sweeps)
