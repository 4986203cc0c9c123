"""What the layers leave for each other: (5b), as the receiver believes it and as it is."""

from evo._analysis.work import BELIEVED, CANCELLED, KURTOSIS, LEFT_ROWS, SPREAD, TRUE, Plan, Work
from evo._arrays import Floats, Ints
from evo._simd import LANES, Lanes, inline, load, splat, sqrt, store


@inline
def take_channels(gains: Floats, rays: Ints, noise: Lanes, plan: Plan, work: Work) -> None:
    """Put each lane's ray in `work`. An estimate has a part that grows with the gain, and one that the noise leaves."""
    resources, antennas, views, dimensions, _, _ = work.gains.shape
    source, target, size, each_ray = gains.flat, work.gains.flat, views * dimensions * 2, gains[0].size
    given = gains.shape[3] * dimensions * 2
    for resource in range(resources):
        for antenna in range(antennas):
            first, row = (
                (resource * gains.shape[2] + plan.first_antenna + antenna) * given,
                (resource * antennas + antenna) * size,
            )
            for lane in range(LANES):
                start = rays[lane] * each_ray + first
                for i in range(size):
                    target[(row + i) * LANES + lane] = source[start + i]
                for i in range(given - size):
                    work.behind[i, lane] = source[start + size + i]
            for i in range(given - size):
                store(work.gains, row + i, load(work.gains, row + i) + sqrt(noise) * load(work.behind, i))


@inline
def sum_interference(plan: Plan, work: Work, noise: Lanes, dimensions: int) -> None:
    """Sums ahead and behind only ever add, which keeps weak layers from being lost to rounding."""
    layers, cells, _ = work.own.shape
    for cell in range(layers * cells - 1, -1, -1):
        store(work.ahead, cell, load(work.own, cell) + load(work.ahead, cell + cells))
    for cell in range(cells):
        store(work.behind, cell, 0.0)
    size = dimensions * dimensions
    for resource in range(len(work.gains)):
        for i in range(dimensions):
            store(work.behind, 2 * resource * size + i * dimensions + i, noise * plan.believed_noise)
            store(work.behind, (2 * resource + 1) * size + i * dimensions + i, noise * (1 - plan.believed_noise))


@inline
def put_behind(k: int, work: Work) -> None:
    cells = len(work.behind)
    for cell in range(cells):
        store(work.behind, cell, load(work.behind, cell) + load(work.own, k * cells + cell))


@inline
def interfere(k: int, plan: Plan, work: Work, dimensions: int, is_estimated: bool) -> None:
    """A mean m that is cancelled through a wrong gain leaves h·x − ĥ·m, where 1 − E[x·m] is the two variances' mean."""
    (_, rounds, streams, _, _), (resources, antennas, views, _, _, _) = work.left.shape, work.gains.shape
    power, size, first, each = plan.power[k], dimensions * dimensions, k * len(work.behind), resources // rounds
    for cell in range(first, first + len(work.behind)):
        store(work.own, cell, 0.0)
    for branch in range(rounds * streams):
        sending, antenna = branch // streams, plan.antenna[k] + branch % streams
        left = (k * rounds * streams + branch) * LEFT_ROWS
        believed, true = power * load(work.left, left + BELIEVED), power * load(work.left, left + TRUE)
        cancelled = power * load(work.left, left + CANCELLED)
        for resource in range(sending * each, (sending + 1) * each):
            row = (resource * antennas + antenna) * views * 2 * dimensions
            for i in range(dimensions):
                for j in range(dimensions):
                    shape, true_shape, missed_shape = _shapes(work, row, i, j, dimensions, is_estimated)
                    excess = (true - believed) * shape
                    if is_estimated:
                        excess = (true + believed) / 2 * true_shape + cancelled * missed_shape
                        excess += (true - 3 * believed) / 2 * shape
                    cell = first + 2 * resource * size + i * dimensions + j
                    store(work.own, cell, load(work.own, cell) + believed * shape)
                    store(work.own, cell + size, load(work.own, cell + size) + excess)
        if len(work.discrete):
            cell = first + 2 * (resources * size + sending * antennas + antenna)
            store(work.own, cell, power * power * load(work.left, left + SPREAD))
            store(work.own, cell + 1, power * power * load(work.left, left + KURTOSIS))


@inline
def _shapes(work: Work, row: int, i: int, j: int, dimensions: int, is_estimated: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Entry (i, j) of hhᴴ, for the believed gain, the true one, and their difference."""
    a, b = load(work.gains, row + 2 * i), load(work.gains, row + 2 * i + 1)
    c, d = load(work.gains, row + 2 * j), load(work.gains, row + 2 * j + 1)
    shape = _entry(a, b, c, d, j <= i)
    if not is_estimated:
        return shape, shape, splat(0.0)
    row += 2 * dimensions
    e, f = load(work.gains, row + 2 * i), load(work.gains, row + 2 * i + 1)
    g, h = load(work.gains, row + 2 * j), load(work.gains, row + 2 * j + 1)
    return shape, _entry(e, f, g, h, j <= i), _entry(e - a, f - b, g - c, h - d, j <= i)


@inline
def _entry(a: Lanes, b: Lanes, c: Lanes, d: Lanes, is_real: bool) -> Lanes:
    return a * c + b * d if is_real else a * d - b * c
