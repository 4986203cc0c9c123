import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from evo._simd import (
    LANES,
    clip,
    copy_lane,
    exp,
    fill_lanes,
    interpolate2,
    kernel,
    lane_array,
    load,
    load_short,
    log,
    loop,
    rough_exp2,
    rough_reciprocal,
    short_array,
    staged,
    store,
    store_short,
)


@kernel
def apply_all(x, positive, shorts, out):
    for row in range(len(x)):
        value = load(x, row)
        store(out, 7 * row, exp(value))
        store(out, 7 * row + 1, clip(value, -3.0, 5.0))
        store(out, 7 * row + 2, log(load(positive, row)))
        store(out, 7 * row + 3, rough_reciprocal(load(positive, row)))
        store(out, 7 * row + 5, rough_exp2(value, -1.5))
        store_short(shorts, row, value * 256)
        store(out, 7 * row + 6, load_short(shorts, row))


def look_up(x, table, out):
    for row in loop(x.shape[0]):
        out.lanes[row, 4] = interpolate2(table, x.lanes[row] / 10, x.lanes[row] / -7)


def test_functions_match_numpy():
    rng = np.random.default_rng(0)
    x, positive, out = lane_array(200), lane_array(200), lane_array(200, 7)
    x[:] = rng.uniform(-80, 80, x.shape)
    positive[:] = np.exp(x)
    table = rng.random((5, 7), np.float32)
    apply_all(x, positive, shorts := short_array(200), out)
    staged(look_up)(x, table, out)
    assert np.array_equal(shorts, np.rint(x * 256))
    assert np.array_equal(shorts, out[:, 6])
    x = x.astype(float)
    assert out[:, 0] == pytest.approx(np.exp(x), rel=1e-5, abs=0)
    assert out[:, 1] == pytest.approx(x.clip(-3, 5), abs=2e-6)
    assert out[:, 2] == pytest.approx(x, abs=2e-5)
    assert out[:, 3] * positive == pytest.approx(1, rel=0.13)
    assert out[:, 5] == pytest.approx(2 ** (-1.5 * x), rel=1.1e-4, abs=0)
    bilinear = RegularGridInterpolator((range(5), range(7)), table)
    assert out[:, 4] == pytest.approx(bilinear(((x / 10).clip(0, 4), (x / -7).clip(0, 6))), abs=1e-5)


def test_filling_and_copying_touch_only_their_lanes():
    source, target = lane_array(2, 3, 5)
    source[:], target[:] = np.random.default_rng(0).random((2, 3, 5, LANES))
    expected = target.copy()
    expected[..., 15], expected[0, :, ::3] = source[..., 2], 7
    copy_lane(source, 2, target, 15)
    fill_lanes(target[0], (np.arange(LANES) % 3 == 0).astype(np.float32), 7.0)
    assert np.array_equal(target, expected)


def test_lane_arrays_start_on_a_cache_line():
    assert {lane_array(rows).ctypes.data % (4 * LANES) for rows in range(1, 30)} == {0}


def test_closures_of_one_kernel_are_cached_apart():
    def adding(constant):
        @kernel
        def add(x):
            return x + constant

        return add

    assert [adding(constant)(1) for constant in (2, 5, 2)] == [3, 6, 3]
    assert adding(2).py_func.__qualname__ != adding(5).py_func.__qualname__
