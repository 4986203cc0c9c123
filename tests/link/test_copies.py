"""The 16-bit messages between the estimator and the decoder, against double precision."""

import numpy as np
import pytest

from evo._estimators.messages import COPY_LLR_LIMIT, LLR_STEPS, MEAN_STEPS
from evo._link.copies import Copies
from evo._simd import LANES, lane_array, short_array


@pytest.mark.parametrize("uses_copies", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_sums_and_means_for_any_number_of_copies(seed, uses_copies):
    """Some bits are sent often and some never, and some slots hold known bits."""
    rng = np.random.default_rng(seed)
    length, shape = rng.integers(1, 40), (rng.integers(1, 30), rng.integers(1, 9))
    sources = rng.integers(length + 1, size=shape)
    sources[0, 0] = 0
    messages, (extrinsic, odds, channel) = short_array(*shape), lane_array(3, length)
    sizes = np.geomspace(0.01, 30, LANES)
    messages[:] = LLR_STEPS * (sizes * rng.standard_normal(messages.shape)).clip(-COPY_LLR_LIMIT, COPY_LLR_LIMIT)
    extrinsic[:] = np.exp((sizes * rng.standard_normal(extrinsic.shape)).clip(-20, 20))
    signs = rng.choice([1, -1 if seed % 2 else 1], shape) ** (sources < length)
    own, total = signs[..., None] * messages / LLR_STEPS, np.zeros((length + 1, LANES))
    np.add.at(total, sources, own)

    copies = Copies(sources, signs, length)
    copies.combine(messages, odds, channel)
    assert np.log(channel) == pytest.approx(total[:-1].clip(np.log(2) - 20, 20 - np.log(2)), abs=2e-4)

    variance = copies.spread(extrinsic, odds if uses_copies else None, messages)
    llr = np.vstack([np.log(extrinsic), np.full(LANES, np.inf)])[sources] + uses_copies * (total[sources] - own)
    means = signs[..., None] * np.tanh(llr / 2)
    assert messages / MEAN_STEPS == pytest.approx(means, abs=1.5e-4)
    assert (abs(messages[abs(llr) > 11.2]) == MEAN_STEPS).all()
    assert variance == pytest.approx((1 - means**2).sum(axis=(0, 1)), rel=1e-3, abs=1e-5)
