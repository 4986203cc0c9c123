"""A verb's result as rows of a sweep's table."""

import dataclasses
import json
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from evo._allocation.optimum import Optimum
from evo._errors import InputError
from evo._settings import plain
from evo._tables.lookup.table import TransferTable
from evo._validation.validate import Validation

Columns = dict[str, list[Any]]


def columns_of(result: Any) -> Columns:
    """A table keeps its rows, and each gets the single values of its summary."""
    if isinstance(result, TransferTable):
        result = result.data
    if isinstance(result, pd.DataFrame):
        summary = result.attrs.get("summary", {})
        singles = {key: value for key, value in summary.items() if _is_single(value) and key not in result}
        return dict(result.to_dict("list")) | {key: [value] * len(result) for key, value in singles.items()}
    if isinstance(result, np.ndarray) and result.ndim == 2:  # That of `predict`.
        draw, layer = np.indices(result.shape).reshape(2, -1)
        return {"draw": draw.tolist(), "layer": (layer + 1).tolist(), "fer": result.ravel().tolist()}
    if isinstance(result, Optimum | Validation):
        fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
        kept = {key: value for key, value in fields.items() if _is_single(value) or isinstance(value, tuple)}
        result = ({"powers": result.design.powers} if isinstance(result, Optimum) else {}) | kept
        result = {key: value for key, value in result.items() if value is not None and key != "warnings"}
    if isinstance(result, dict):
        return {str(key): [value] for key, value in result.items()}
    if _is_single(result):
        return {"value": [result]}
    raise InputError(f"verb: gave a {type(result).__name__}, which makes no rows; return a table, a dict or a number")


def cell_of(value: Any) -> Any:
    """A swept value. One that is no number or word becomes text, so that the table can be grouped and saved."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if _is_single(value) else json.dumps(plain(value), default=lambda each: type(each).__name__)


def _is_single(value: Any) -> bool:
    return value is None or isinstance(value, Number | str | np.bool_)
