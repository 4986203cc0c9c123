"""The covariance of what the layers leave for each other, (5b): as the receiver believes it, and as it is."""

from evo._evolution.corrections import estimated_gains
from evo._evolution.kernel.memory import Channel, Memory, Residual
from evo._evolution.plan import Plan
from evo._simd import Array, Lanes, local, loop, when
from evo._simd.hermitian import Complex


def begin_sums(channel: Channel, memory: Memory) -> None:
    cells = memory.of_earlier.size
    for back in loop(memory.of_layer.size):
        cell = memory.of_layer.size - 1 - back
        memory.from_layer_on.flat[cell] = memory.of_layer.flat[cell] + memory.from_layer_on.flat[cell + cells]
    for cell in loop(cells):
        memory.of_earlier[cell] = 0.0
    covariance = memory.interference(memory.of_earlier).covariance
    for resource in loop(covariance.shape[0]):
        for i in loop(memory.dimensions):
            covariance[resource, 0, i, i] = channel.believed_noise(resource)
            covariance[resource, 1, i, i] = channel.noise - channel.believed_noise(resource)


def add_to_earlier(k: int, memory: Memory) -> None:
    own = memory.of_layer[k]
    for cell in loop(own.size):
        memory.of_earlier[cell] += own[cell]


def find_interference(k: int, channel: Channel, plan: Plan, memory: Memory) -> None:
    """Of layer k, from the residuals of its branches."""
    sizes = plan.sizes
    power = memory.layers[k].power
    first = plan.antenna[k]
    own = memory.interference(memory.of_layer[k])
    sums = local(2, memory.dimensions, memory.dimensions)
    for r in loop(sizes.rounds):
        for resource in loop(r * sizes.resources, (r + 1) * sizes.resources):
            for cell in loop(sums.size):
                sums.flat[cell] = 0.0
            for n in loop(sizes.streams):
                _add_stream(sums, memory.residuals[k, r, n], (resource, first + n), channel)
            for cell in loop(sums.size):
                own.covariance[resource].flat[cell] = power * sums.flat[cell]
        with when(sizes.discrete):
            for n in loop(sizes.streams):
                own.moments[r, first + n].spread = power**2 * memory.residuals[k, r, n].spread
                own.moments[r, first + n].kurtosis = power**2 * memory.residuals[k, r, n].kurtosis


def sum_moments(k: int, r: int, memory: Memory) -> None:
    """Fill `memory.moments`, for layer k in round r."""
    sums = memory.from_layer_on[k + 1], memory.of_earlier, memory.of_layer[k]
    later, earlier, own = (memory.interference(cells).moments.rows[r].flat for cells in sums)
    for cell in loop(own.size):
        others = later[cell] + earlier[cell]
        memory.moments.rows[0].flat[cell] = others + own[cell]
        memory.moments.rows[1].flat[cell] = others


def _add_stream(sums: Array, left: Residual, place: tuple[int, int], channel: Channel) -> None:
    variance = left.variance
    mse = left.mse
    cancelled = left.cancelled

    def add(i: int, j: int, of_gain: Lanes, of_estimate: Lanes, of_error: Lanes) -> None:
        sums[0, i, j] += variance * of_estimate
        if channel.is_estimated:
            sums[1, i, j] += estimated_gains.unexpected_power(variance, mse, cancelled, of_gain, of_estimate, of_error)
        else:
            sums[1, i, j] += (mse - variance) * of_estimate

    def gain_estimate_and_error(i: int) -> tuple[Complex, ...]:
        gain = Complex.at(channel.gains[place][i])
        estimate = Complex.at(channel.believed_gains[place][i])
        return gain, estimate, gain - estimate

    for i in loop(sums.shape[1]):
        rows = gain_estimate_and_error(i)
        add(i, i, *(each.power for each in rows))
        for j in loop(i):
            products = list(map(Complex.times_conjugate, rows, gain_estimate_and_error(j)))
            add(i, j, *(each.real for each in products))
            add(j, i, *(each.imag for each in products))
