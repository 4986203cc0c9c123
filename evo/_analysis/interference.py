"""What the layers leave for each other: (5b), as the receiver believes it and as it is."""

from typing import Any

from evo._analysis.work import Work
from evo._simd import Array, Lanes, local, loop, when
from evo._simd.hermitian import Complex


def sum_interference(work: Work) -> None:
    """Sums ahead and behind only ever add, which keeps weak layers from being lost to rounding."""
    own, ahead, (cells,) = work.own.flat, work.ahead.flat, work.behind.shape
    for back in loop(own.size):
        cell = own.size - 1 - back
        ahead[cell] = own[cell] + ahead[cell + cells]
    for cell in loop(cells):
        work.behind[cell] = 0.0
    covariance = work.interference(work.behind).covariance
    for resource in loop(covariance.shape[0]):
        for i in loop(work.dimensions):
            covariance[resource, 0, i, i] = work.believed_noise
            covariance[resource, 1, i, i] = work.noise - work.believed_noise


def put_behind(k: Any, work: Work) -> None:
    own = work.own[k]
    for cell in loop(work.behind.size):
        work.behind[cell] += own[cell]


def interfere(k: Any, work: Work) -> None:
    """Find what layer k leaves, from the variances of its branches."""
    sizes, power, first = work.sizes, work.plan.power[k], work.plan.antenna[k]
    own, sums = work.interference(work.own[k]), local(2, work.dimensions, work.dimensions)
    for sending in loop(sizes.rounds):
        for resource in loop(sending * sizes.resources, (sending + 1) * sizes.resources):
            for cell in loop(sums.size):
                sums.flat[cell] = 0.0
            for n in loop(sizes.streams):
                _add_stream(sums, work.left[k, sending, n], (resource, first + n), work)
            for cell in loop(sums.size):
                own.covariance[resource].flat[cell] = power * sums.flat[cell]
        with when(sizes.discrete):
            for n in loop(sizes.streams):
                left, moments = work.left[k, sending, n], own.moments[sending, first + n]
                moments.spread, moments.kurtosis = power * power * left.spread, power * power * left.kurtosis


def _add_stream(sums: Array, left: Any, place: tuple[Any, Any], work: Work) -> None:
    """A mean m that is cancelled through a wrong gain leaves h·x − ĥ·m, where 1 − E[x·m] is the two variances' mean."""
    believed, true, cancelled = left.believed, left.true, left.cancelled
    estimate, gain = work.believed_gains[place], work.gains[place]

    def add(i: Any, j: Any, shape: Lanes, true_shape: Lanes, missed_shape: Lanes) -> None:
        sums[0, i, j] += believed * shape
        if work.is_estimated:
            excess = (true + believed) / 2 * true_shape + cancelled * missed_shape + (true - 3 * believed) / 2 * shape
            sums[1, i, j] += excess
        else:
            sums[1, i, j] += (true - believed) * shape

    def views(i: Any) -> tuple[Complex, ...]:
        return Complex.at(estimate[i]), Complex.at(gain[i]), Complex.at(gain[i]) - Complex.at(estimate[i])

    for i in loop(work.dimensions):
        add(i, i, *(each.power for each in views(i)))
        for j in loop(i):
            products = [row.times_conjugate(column) for row, column in zip(views(i), views(j), strict=True)]
            add(i, j, *(each.real for each in products))
            add(j, i, *(each.imag for each in products))
