"""The channel's side of the evolution: the covariance of the interference, and each stream's SNR against it."""

from evo._analysis.llr import terms_of
from evo._analysis.work import BELIEVED, MISSED, TRUE, Plan, Work
from evo._arrays import Floats, Ints
from evo._simd import LANES, Lanes, Registers, inline, load, maximum, splat, sqrt, store, unrolled
from evo._simd.cholesky import factorise, unwhiten, whiten

_TINY = 1e-30
# A bit with this SNR is safe. Counting more would let one clean resource decide how well all copies are weighted.
_AMPLE_SNR = 100.0


@inline
def take_channels(gains: Floats, rays: Ints, noise: Lanes, work: Work, dimensions: int, is_estimated: bool) -> None:
    """Put each lane's ray in `work`. An estimate has a part that grows with the gain, and one that the noise leaves."""
    resources, antennas, views, bits, _, _ = work.gains.shape
    size, source, target = bits * dimensions, gains.flat, work.gains.flat
    rows = resources * antennas * views * size
    for lane in range(LANES):
        for row in range(rows):
            target[row * LANES + lane] = source[rays[lane] * rows + row]
    if is_estimated:
        for antenna in range(resources * antennas):
            for row in range(antenna * views * size, (antenna * views + 1) * size):
                believed = load(work.gains, row + BELIEVED * size) + sqrt(noise) * load(work.gains, row + MISSED * size)
                store(work.gains, row + BELIEVED * size, believed)
                store(work.gains, row + MISSED * size, load(work.gains, row + TRUE * size) - believed)
    cell = 0
    for first in range(0, rows, size):
        for i in range(dimensions):
            for j in range(i + 1):
                product = splat(0.0)
                for row in range(first, first + size, dimensions):
                    product += load(work.gains, row + i) * load(work.gains, row + j)
                store(work.shapes, cell, product)
                cell += 1


@inline
def sum_interference(plan: Plan, work: Work, noise: Lanes, dimensions: int) -> None:
    """Row k becomes the sum from layer k on, and the last row the noise, to which layers are added once updated.

    Only adding keeps weak layers from being lost to rounding. In parallel, the last row has them all from the start.
    """
    rows, layers = work.interference, len(plan.power)
    _, resources, views, triangle, _ = rows.shape
    size = resources * views * triangle
    for cell in range((layers - 1) * size - 1, -1, -1):
        store(rows, cell, load(rows, cell) + load(rows, cell + size))
    for cell in range(size):
        store(rows, layers * size + cell, splat(0.0) if plan.is_serial else load(rows, cell))
    for part in range(resources * views):
        for i in range(dimensions):
            cell = layers * size + part * triangle + i * (i + 3) // 2
            store(rows, cell, load(rows, cell) + (noise if part % views else noise * plan.believed_noise))
    if not plan.is_serial:
        for cell in range(layers * size):
            store(rows, cell, 0.0)


@inline
def interfere(k: int, plan: Plan, work: Work) -> None:
    """(5b): what the layer's streams leave. Where a mean is cancelled through a wrong gain, the difference stays."""
    (resources, antennas, views, triangle, _), streams = work.shapes.shape, len(work.snr)
    rows, size, cell = work.interference, resources * min(views, 2) * triangle, 0
    for resource in range(resources):
        for view in range(min(views, 2)):
            for i in range(triangle):
                left = splat(0.0)
                for n in range(streams):
                    shape = ((resource * antennas + plan.antenna[k, n]) * views + view) * triangle + i
                    left += load(work.variance, 2 * (k * streams + n) + view) * load(work.shapes, shape)
                    if view == TRUE:
                        left += (1 - load(work.variance, 2 * (k * streams + n))) * load(work.shapes, shape + triangle)
                left *= plan.power[k]
                store(rows, k * size + cell, left)
                if plan.is_serial:
                    store(rows, len(plan.power) * size + cell, load(rows, len(plan.power) * size + cell) + left)
                cell += 1


@unrolled
def estimate(
    k: int,
    plan: Plan,
    work: Work,
    noise: Lanes,
    covariance: Registers,
    column: Registers,
    dimensions: int,
    is_estimated: bool,
) -> tuple[Lanes, Lanes]:
    """The terms of (17): on each resource, a stream's SNR is q/(1 − q·v), where q = hᵀR⁻¹h and R includes its own v.

    Returns the share of their sum that is left when copies are weighted by SNRs that are only believed, and the
    factor by which the LLRs are then too small.
    """
    (resources, antennas, views, bits, _, _), streams = work.gains.shape, len(work.snr)
    triangle, power = dimensions * (dimensions + 1) // 2, plan.power[k]
    means, variances, total = splat(0.0), splat(_TINY), splat(_TINY)
    for resource in range(resources):
        part = resource * min(views, 2) * triangle
        for i in range(triangle):
            covariance[i] = _interference(k, part + i, work)
        if dimensions > 2:
            factorise(covariance, dimensions, noise)
        for n in range(streams):
            first = (resource * antennas + plan.antenna[k, n]) * views * bits * dimensions
            for i in range(dimensions):
                column[i] = load(work.gains, first + i)
            gain, along = _look_along(covariance, column, dimensions)
            variance = load(work.variance, 2 * (k * streams + n))
            weight = power * gain / maximum(along - power * variance * gain * gain, 1e-6 * along + _TINY)
            snr = weight * gain
            if is_estimated:
                if dimensions > 2:
                    unwhiten(covariance, column, dimensions)
                signal, rest = _through_filter(k, n, part, first, noise, column, plan, work, dimensions)
                snr = power * maximum(signal, 0.0) * signal / rest
                weight /= 1 + weight * gain * (1 / _AMPLE_SNR)
                means += weight * signal
                variances += weight * weight * (rest / power + signal * signal * (1 / _AMPLE_SNR))
                total += snr / (1 + snr * (1 / _AMPLE_SNR))
            _keep(n, resource, snr, plan, work)
    if not is_estimated:
        return splat(1.0), splat(1.0)
    llr_scale = maximum(means, _TINY) / variances
    return llr_scale * maximum(means, 0.0) / total, llr_scale


@inline
def _interference(k: int, cell: int, work: Work) -> Lanes:
    rows, resources, views, triangle, _ = work.interference.shape
    size = resources * views * triangle
    return load(work.interference, k * size + cell) + load(work.interference, (rows - 1) * size + cell)


@unrolled
def _look_along(covariance: Registers, column: Registers, dimensions: int) -> tuple[Lanes, Lanes]:
    """wᵀh and wᵀRw. One receive antenna looks along w = h, as (13) does, and several along w = R⁻¹h."""
    if dimensions > 2:
        whiten(covariance, column, dimensions)
    gain = splat(0.0)
    for i in range(dimensions):
        gain += column[i] * column[i]
    along = gain
    if dimensions == 1:
        along = gain * covariance[0]
    elif dimensions == 2:
        x, y = column[0], column[1]
        along = x * x * covariance[0] + 2 * x * y * covariance[1] + y * y * covariance[2]
    return gain, along


@unrolled
def _through_filter(
    k: int, n: int, part: int, first: int, noise: Lanes, w: Registers, plan: Plan, work: Work, dimensions: int
) -> tuple[Lanes, Lanes]:
    """The stream's true amplitude after the filter w, and the true power of all else."""
    size, triangle = work.gains.shape[3] * dimensions, dimensions * (dimensions + 1) // 2
    signal, missed, along, length = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for i in range(dimensions):
        signal += w[i] * load(work.gains, first + TRUE * size + i)
        missed += w[i] * load(work.gains, first + MISSED * size + i)
        length += w[i] * w[i]
        for j in range(i + 1):
            along += (1 if i == j else 2) * w[i] * w[j] * _interference(k, part + triangle + i * (i + 1) // 2 + j, work)
    row = 2 * (k * len(work.snr) + n)
    own = load(work.variance, row + TRUE) * signal * signal + (1 - load(work.variance, row)) * missed * missed
    own *= plan.power[k]
    return signal, maximum(along - own, maximum(noise * length, 1e-6 * along) + _TINY)


@inline
def _keep(n: int, resource: int, snr: Lanes, plan: Plan, work: Work) -> None:
    if plan.is_uniform:
        store(work.snr, n, snr)
        return
    for i, term in enumerate(terms_of(snr)):
        so_far = load(work.terms, 3 * n + i) if resource else splat(0.0)
        store(work.terms, 3 * n + i, so_far + term * (1 / len(work.shapes)))
