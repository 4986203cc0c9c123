"""Power profiles, and those from which the search starts.

The layers stand on the rungs of a ladder, with the first to be decoded on top. The unknowns are the steps in dB.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Self

import numpy as np

from evo._allocation.linear_program import programmed_levels_db
from evo._allocation.objective import WIDEST_SPAN_DB, Objective
from evo._arrays import GOLDEN, Floats, Ints, to_db
from evo._constellations.curves import LOWEST_SNR_DB, snr_needed_db
from evo._design.idm import Idm

_SECTIONS = 8  # They narrow a range to about 2%, from where Newton's method is safe.
_WIDEST_STEP_DB = 20.0  # Beyond the SNR that a layer needs. Interference that is this much weaker does no harm.
# The share of its mean gain that a user's power makes up for. Half is best where noise alone limits, in flat fading.
_COMPENSATIONS = (1.0, 0.5, 0.0)
_WEAKEST_GAIN = 1e-9  # A user with less, or none, must still fit in the span of powers.
_GROUP_SIZES = (2, 3)  # Larger groups of equal power stall.
_GROUP_STEP = 1.15  # Layers of equal power need a wider step than the sum of their own.
_MANY_LAYERS = 8  # With fewer, equal steps are as good a start as the linear program's.
_SMOOTHING = np.array([1, 2, 2, 2, 1]) / 8  # That program puts several layers on a level.
_SERVED_FER = 0.2  # Where layers are given up, the others start from their best powers for this.
_GIVEN_UP_DB = 40.0  # How far below the others they lie, as sent...
_MOST_GIVEN_UP_DB = 70.0  # ...and at most, as received.
_WEAKENED_DB = 7.0  # Or for BER only this far, so that some of their bits are right.
_FIRST_SERVED_COUNTS = 8  # Each costs a search, so the rest are found by halving.
_LEAST_GROUP_RANGE_DB = 3.0  # Groups whose mean powers are alike may still be best apart.


@dataclass(frozen=True, eq=False)
class Profile:
    steps_db: Floats
    rung: Ints  # Each layer's, from the top.
    base_db: Floats  # Each layer's transmit power when all steps are 0.
    least_step_db: float = -np.inf  # Layers that are all alike lose nothing by staying in order.
    seams: tuple[int, ...] = ()  # The steps at which the code or the modulation changes.

    @property
    def powers_db(self) -> Floats:
        return self.base_db - np.r_[0, self.steps_db.cumsum()][self.rung]

    def moved(self, change_db: Floats) -> Self:
        return replace(self, steps_db=np.maximum(self.steps_db + change_db, self.least_step_db))

    def at(self, powers_db: Floats) -> Self:
        """These powers, on a ladder with a rung for each layer."""
        return replace(self, steps_db=-np.diff((powers_db - self.base_db)[np.argsort(self.rung)]))

    def widened(self, shape: Floats, widest: float, objective: Objective) -> Self:
        """With the best multiple of `shape` added to the steps, by golden section on that multiple's root."""
        total_db = cache(lambda root: objective(self.moved(root**2 * shape).powers_db).total_db)
        low = 0.0
        inner = (1 - GOLDEN) * widest**0.5
        high = widest**0.5
        for _ in range(_SECTIONS if shape.any() else 0):
            left, right = sorted((inner, low + high - inner))
            # Ties go to the wider, as narrow steps are the ones that stall.
            low, inner, high = (low, left, right) if total_db(left) < total_db(right) else (left, right, high)
        return self.moved(inner**2 * shape)


def starting_profiles(objective: Objective) -> Iterator[Profile]:
    """They follow from what sets the layers apart, and not from the order in which those are written."""
    idm = objective.design
    needed_db = _needed_snr_db(objective)
    gains_db = _mean_gains_db(objective.design)
    widest_db = min(_WIDEST_STEP_DB + max(needed_db.max(), 0), WIDEST_SPAN_DB / (idm.layers - 1))
    ladders = _ladders(objective, needed_db, gains_db)
    for ladder, share in product(ladders, _COMPENSATIONS if np.ptp(gains_db) else _COMPENSATIONS[:1]):
        flat = ladder.at(needed_db - share * gains_db)
        yield flat  # A receiver that cancels nothing does best near here.
        even = flat.widened(_even_steps(idm, flat, idm.layers), widest_db, objective)
        yield even
        # A code that gains little from its own iterations does best in groups of equal power.
        for size in (size for size in _GROUP_SIZES if size + 1 < idm.layers):
            is_between = np.arange(1, idm.layers) % size == 0
            yield flat.moved(_GROUP_STEP * size * is_between * (even.steps_db - flat.steps_db))
        if objective.goal.may_give_up and ladder is ladders[0]:
            yield from _with_layers_given_up(flat, gains_db - needed_db, widest_db, objective)
    if idm.layers >= _MANY_LAYERS and idm.turns == 1:
        for levels_db in programmed_levels_db(idm, objective.sample.decoders.models[0]):
            programmed = replace(ladders[0], steps_db=-np.diff(levels_db))
            yield programmed
            padded = np.pad(programmed.steps_db, len(_SMOOTHING) // 2, "symmetric")
            yield replace(programmed, steps_db=np.convolve(padded, _SMOOTHING, "valid"))


def on_levels(free: Profile, levels: int, objective: Objective) -> Profile:
    """With so many transmit powers. Layers of like power share one, and the groups' borders move while that helps."""
    order = np.lexsort((free.rung, -free.powers_db))
    sorted_db = free.powers_db[order]
    layers = len(order)

    @cache
    def grouped(borders: tuple[int, ...]) -> tuple[float, Profile]:
        rung = np.searchsorted(borders, np.argsort(order), "right")
        apart_db = -np.diff([group.mean() for group in np.split(sorted_db, borders)]) + _LEAST_GROUP_RANGE_DB / layers
        flat = Profile(np.zeros(levels - 1), rung, np.zeros(layers))
        widest_db = 2 * apart_db.max()
        best = flat.widened(apart_db / apart_db.max(), widest_db + _LEAST_GROUP_RANGE_DB, objective)
        return objective(best.powers_db).total_db, best

    equal_counts = np.arange(1, levels) * layers // levels
    widest_gaps = 1 + np.sort(np.argsort(np.diff(sorted_db), kind="stable")[: levels - 1])
    borders = min(equal_counts, widest_gaps, key=lambda each: grouped(tuple(each))[0])
    for move in np.kron(np.eye(levels - 1, dtype=int), [[1], [-1]]) * max(layers // levels**2, 1):
        while np.diff(np.r_[0, borders + move, layers]).min() > 0:
            if grouped(tuple(borders + move))[0] >= grouped(tuple(borders))[0]:
                break
            borders = borders + move
    return grouped(tuple(borders))[1]


def _needed_snr_db(objective: Objective) -> Floats:
    """For each layer, the SNR of one copy at which its decoder reaches its threshold."""
    sent = objective.design.transmitter
    models = objective.sample.decoders.models
    gamma_db = np.array([model.threshold_db for model in models])[sent.code] - to_db(sent.copies)
    tabled_db = np.maximum(gamma_db, LOWEST_SNR_DB)
    return sent.as_listed(gamma_db - tabled_db + list(map(snr_needed_db, sent.levels, tabled_db)))


def _mean_gains_db(idm: Idm) -> Floats:
    """From each layer's transmitter to the receiver that wants it."""
    of_users = np.add(idm.path_gains_db or 0.0, to_db(np.maximum(idm.law.user_gains, _WEAKEST_GAIN)))
    return idm.for_each_layer(of_users)


def _ladders(objective: Objective, needed_db: Floats, gains_db: Floats) -> list[Profile]:
    """The orders of decoding that are worth a try. In each, every user's layers are spread over the ladder."""
    idm = objective.design
    targets = np.broadcast_to(objective.goal.target, idm.layers)
    place = np.concatenate([(np.arange(len(layers)) + 0.5) / len(layers) for layers in idm.layers_of_users])
    # One site first decodes the layer whose power is cheapest. Of several, all must decode that of the weakest.
    has_sites = idm.topology.sites > 1
    cheapness_db = (-gains_db if has_sites else gains_db) - needed_db
    ties = np.arange(idm.layers), place, -needed_db, -targets
    keys = [(*ties, cheapness_db), (*ties, cheapness_db, -targets), (*ties, cheapness_db, needed_db)]
    if has_sites and objective.goal.ebn0_db is not None:  # At a low SNR, only the strong users are worth serving.
        keys.append((*ties, gains_db - needed_db))
    orders = dict.fromkeys(tuple(np.lexsort(each)[::-1]) for each in keys)
    is_alike = idm.antennas.users == 1 and not np.ptp(needed_db) and not np.ptp(targets)
    base_db = needed_db - (0 if has_sites else gains_db)
    steps_db = np.zeros(idm.layers - 1)
    seams = [tuple(np.flatnonzero(np.diff(needed_db[list(order)])).tolist()) for order in orders]
    return [
        Profile(steps_db, np.argsort(order), base_db, 0.0 if is_alike else -np.inf, own)
        for order, own in zip(orders, seams, strict=True)
    ]


def _even_steps(idm: Idm, ladder: Profile, served: int) -> Floats:
    """Among the top `served` layers. A step grows with the bits below it, and each user that has a turn starts anew."""
    order = np.argsort(ladder.rung)
    bits = np.array([code.info_bits for code in idm.layer_codes])[order] * (np.arange(idm.layers) < served)
    turn = idm.transmitter.as_listed(idm.transmitter.user)[order] % idm.turns
    depth = np.zeros(idm.layers)
    for each in range(idm.turns):
        depth[turn == each] = np.r_[0, bits[turn == each][1:].cumsum()]
    return np.diff(depth) / max(abs(np.diff(depth)).max(), 1)


def _with_layers_given_up(
    flat: Profile, cheapness_db: Floats, widest_db: float, objective: Objective
) -> Iterator[Profile]:
    """The goal has a peak for each number of layers that get through. Those are the ones whose power is cheapest."""
    idm = objective.design
    cheapest_first = np.lexsort((flat.rung, -cheapness_db))
    drop_db = min(_GIVEN_UP_DB + float(np.ptp(flat.powers_db)), _MOST_GIVEN_UP_DB)

    @cache
    def serving(count: int) -> list[Profile]:
        is_served = np.isin(np.arange(idm.layers), cheapest_first[:count])
        ladder = replace(flat, rung=np.argsort(np.lexsort((flat.rung, ~is_served)))).at(flat.powers_db)
        is_seam = np.arange(1, idm.layers) == count
        ladder = ladder.moved(drop_db * is_seam)
        targets = tuple(np.where(is_served, _SERVED_FER, np.inf).tolist())
        for_fer = replace(objective, goal=replace(objective.goal, metric="fer", target=targets, ebn0_db=None))
        widest = min(widest_db, (WIDEST_SPAN_DB - drop_db) / count) if count < idm.layers else widest_db
        even = ladder.widened(_even_steps(idm, ladder, count), widest, for_fer)
        # A lost layer still gets some of its bits right, if it has a little power.
        return [ladder, even] + [even.moved((_WEAKENED_DB - drop_db) * is_seam)] * (objective.goal.metric == "ber")

    @cache
    def cost_db(count: int) -> float:
        return min(objective(profile.powers_db).total_db for profile in serving(count))

    # Of many layers, try some counts, and then those half way from the best to its neighbours.
    counts = list[int]()
    untried = set(np.linspace(1, idm.layers, _FIRST_SERVED_COUNTS).round().astype(int).tolist())
    while untried:
        counts = sorted({*counts, *untried})
        best = int(np.argmin([cost_db(count) for count in counts]))
        untried = {(counts[best] + other) // 2 for other in counts[max(best - 1, 0) : best + 2]} - set(counts)
    return (profile for count in counts for profile in serving(count))
