"""Newton's method on a cost that is known only by trials, with the tunnel's headroom as a constraint."""

from collections.abc import Callable

import numpy as np

from evo._allocation.objective import PENALTY, Cost
from evo._arrays import Floats

_CURVATURE_DB = 0.04  # Trials are spaced for this second difference: above the sample's noise, short of the cliff.
_RESPACING = (0.3, 2.0)  # The limits of a spacing's change in one round, as a noisy curvature would overdo it.
_LONGEST_MOVE = 2.5  # In spacings. A parabola through three trials says little of what lies further out.
_AMPLE_HEADROOM_DB = 0.1  # One trial does not use up this much.
_STEEPEST_RISE_DB = 2.0  # A trial beyond the cliff fits no parabola, so its rise is cut to this, and compressed.
_LEAST_GAIN_DB = 0.003  # A tenth of a prediction's sampling error.
_SHORTER_MOVES = (2, 5)  # If the whole move fails, it is divided by these.
_MULTIPLIERS = PENALTY * np.linspace(0, 1, 40) ** 2  # Dense near 0, where the move changes fastest.
_LEAST_CURVATURE_DB = 1e-3  # Keeps a move downhill where the cost is concave.


def descend(cost: Callable[[Floats, float | None], Cost], point: Floats, directions: Floats, rounds: int) -> Floats:
    """Each round tries both ways along each of `directions`. `cost` takes a headroom to assume, or None."""
    here = cost(point, None)
    for _ in range(rounds):
        is_free = here.headroom_db > _AMPLE_HEADROOM_DB
        trials = [point + way * each for each in directions for way in (-1, 1)]
        costs = [cost(trial, here.headroom_db if is_free else None) for trial in trials]
        rises = np.reshape(costs, (-1, 2, 2)) - here
        rises[..., 0] = np.arcsinh(rises[..., 0].clip(-_STEEPEST_RISE_DB, _STEEPEST_RISE_DB))
        moves, curvatures = _best_moves((rises[:, 1] - rises[:, 0]) / 2, rises.sum(axis=1), here.headroom_db)
        best_db, best = min((each.total_db, index) for index, each in enumerate(costs))
        start_db, to_beat_db, move = here.total_db, min(best_db, here.total_db), moves @ directions
        half, short = (point + move / divisor for divisor in _SHORTER_MOVES)
        for moved in (point + move, half, trials[best], short):
            if (found := cost(moved, None)).total_db <= to_beat_db:
                point, here = moved, found
                break
            to_beat_db = start_db if moved is trials[best] else to_beat_db
        # Trials that were twice too far apart have not yet resolved the minimum.
        is_coarse = curvatures > 4 * _CURVATURE_DB
        # Away from the constraint, a direction is settled once its minimum lies between its trials.
        is_open = is_coarse | (abs(moves) > 1) | (not is_free)
        if not is_open.any() or (start_db - here.total_db < _LEAST_GAIN_DB and not is_coarse.any()):
            break
        is_open[0] = True  # The cost is steepest along the first, so the others' moves shift its minimum.
        directions = (directions * np.sqrt(_CURVATURE_DB / curvatures).clip(*_RESPACING)[:, None])[is_open]
    return point


def _best_moves(slopes: Floats, curvatures: Floats, headroom_db: float) -> tuple[Floats, Floats]:
    """Parabolas of the cost and of the headroom give a move for each Lagrange multiplier. Take the cheapest."""
    weights = np.c_[np.ones(len(_MULTIPLIERS)), -_MULTIPLIERS]
    joint = np.maximum(weights @ curvatures.T, _LEAST_CURVATURE_DB)
    moves = (-(weights @ slopes.T) / joint).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    changes = moves @ slopes + moves**2 / 2 @ curvatures
    best = np.argmin([Cost(needed_db, headroom_db + more_db).total_db for needed_db, more_db in changes])
    return moves[best], joint[best]
