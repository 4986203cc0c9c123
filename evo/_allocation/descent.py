"""Newton's method on a cost that is known only by trials, with the tunnel's headroom as a constraint."""

from collections.abc import Callable

import numpy as np

from evo._allocation.objective import PENALTY, Cost
from evo._arrays import Floats

_CURVATURE_DB = 0.04  # Trials are spaced for this second difference: above the sample's noise, short of the cliff.
_COARSE_CURVATURE_DB = 0.3  # Trials with more are about three times too far apart to resolve the minimum.
_RESPACING = (0.3, 2.0)  # The limits of a spacing's change in one round, as a noisy curvature would overdo it.
_LONGEST_MOVE = 2.5  # In spacings. A parabola through three trials says little of what lies further out.
_AMPLE_HEADROOM_DB = 0.1  # One trial does not use up this much.
_STEEPEST_RISE_DB = 2.0  # A trial beyond the cliff fits no parabola, so its rise is cut to this, and compressed.
# About half a prediction's sampling error. Along the constraint any gain counts, as small ones add up.
_LEAST_GAIN_DB = 0.008
_SHARES_OF_MOVE = (1, 0.5, 0.2)  # Near the cliff, the whole often overshoots.
_MULTIPLIERS = PENALTY * np.linspace(0, 1, 40) ** 2  # Dense near 0, where the move changes fastest.
_LEAST_CURVATURE_DB = 1e-3  # Keeps a move downhill where the cost is concave.


def descend(cost: Callable[[Floats, float | None], Cost], point: Floats, directions: Floats, rounds: int) -> Floats:
    """Each round tries both ways along each of `directions`. `cost` takes a headroom to assume, or None."""
    here = cost(point, None)
    for _ in range(rounds):
        is_free = here.headroom_db > _AMPLE_HEADROOM_DB
        least_gain_db = _LEAST_GAIN_DB if is_free else 0.0
        trials = [point + way * each for each in directions for way in (-1, 1)]
        costs = [cost(trial, here.headroom_db if is_free else None) for trial in trials]
        rises = np.reshape(costs, (-1, 2, 2)) - here
        rises[..., 0] = np.arcsinh(rises[..., 0].clip(-_STEEPEST_RISE_DB, _STEEPEST_RISE_DB))
        slopes = (rises[:, 1] - rises[:, 0]) / 2
        moves, curvatures, hoped_db = _best_moves(slopes, rises.sum(axis=1), here)
        best_db, best = min((each.total_db, index) for index, each in enumerate(costs))
        start_db = here.total_db
        to_beat_db = min(best_db, here.total_db)
        # The whole move and then half of it must beat every trial. A trial, and then a short move, only the start.
        whole, half, short = (point + share * moves @ directions for share in _SHARES_OF_MOVE)
        is_hopeful = bool(hoped_db < start_db - least_gain_db)
        attempts = [(whole, to_beat_db), (half, to_beat_db)] * is_hopeful
        attempts += [(trials[best], start_db)] * bool(best_db < start_db) + [(short, start_db)] * is_hopeful
        for moved, bar_db in attempts:
            found = cost(moved, None)
            step = 0.0
            # A move along a curved constraint leaves it, so step back to it before judging the move.
            if 0 < -found.headroom_db < _LONGEST_MOVE * abs(slopes[0, 1]) and found.total_db > bar_db:
                step = -found.headroom_db / slopes[0, 1]
                found = cost(moved + step * directions[0], None)
            if found.total_db <= bar_db:
                point = moved + step * directions[0]
                here = found
                break
        is_coarse = curvatures > _COARSE_CURVATURE_DB
        # Away from the constraint, a direction is settled once its minimum lies between its trials.
        is_open = is_coarse | (abs(moves) > 1) | (not is_free)
        if not is_open.any() or (start_db - here.total_db < least_gain_db and not is_coarse.any()):
            break
        is_open[0] = True  # The cost is steepest along the first, so the others' moves shift its minimum.
        # After a round that gained nothing, the same trials would only fail again.
        widest = _RESPACING[1] if here.total_db < start_db else 1 / _RESPACING[1]
        directions = (directions * np.sqrt(_CURVATURE_DB / curvatures).clip(_RESPACING[0], widest)[:, None])[is_open]
    return point


def _best_moves(slopes: Floats, curvatures: Floats, here: Cost) -> tuple[Floats, Floats, float]:
    """Parabolas of the cost and of the headroom give a move for each Lagrange multiplier. Take the cheapest."""
    weights = np.c_[np.ones(len(_MULTIPLIERS)), -_MULTIPLIERS]
    joint = np.maximum(weights @ curvatures.T, _LEAST_CURVATURE_DB)
    moves = (-(weights @ slopes.T) / joint).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    totals_db = [Cost(*each).total_db for each in here + moves @ slopes + moves**2 / 2 @ curvatures]
    best = np.argmin(totals_db)
    return moves[best], joint[best], totals_db[best]
