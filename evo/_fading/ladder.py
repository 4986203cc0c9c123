"""The staircase of a long ladder of powers. Low error rates rest on its top steps, so only those need every ray."""

from collections.abc import Callable

import numpy as np

from evo._arrays import GOLDEN, TINY, Floats, Ints
from evo._fading.staircase import LOWEST_DB, Fineness, Steps, find_steps

_TOP_DB = 5.0  # Under the last large step of a usual ray.
_LEAST_REST_DB = 10.0  # A shorter ladder is not worth splitting.
_THINNING = 16
_FEWEST_RAYS = 16  # One group of lanes.


def find_ladders_steps(
    scores_at: Callable[[Ints, Floats], Floats], weights: Floats, fineness: Fineness, guide: Steps
) -> Steps:
    """As `find_steps`, for rays of these weights that share the law of λ."""
    count = len(weights)
    first_db, last_db = guide.span_db
    is_long = last_db - first_db > _TOP_DB + _LEAST_REST_DB
    if not is_long or count < 2 * _FEWEST_RAYS or fineness.lowest_db > LOWEST_DB:
        return find_steps(scores_at, count, fineness, guide)
    border_db = LOWEST_DB + fineness.cell_db * ((last_db - _TOP_DB - LOWEST_DB) // fineness.cell_db)
    top = find_steps(scores_at, count, fineness._replace(lowest_db=border_db), guide)

    # A ray is kept with the chance of its weight, so those that are kept count equally.
    stretch = np.arange(max(count // _THINNING, _FEWEST_RAYS))
    kept = np.searchsorted(weights.cumsum()[:-1], (stretch + stretch * GOLDEN % 1) / len(stretch))
    lower = fineness._replace(highest_db=border_db)
    rest = find_steps(lambda ray, rho_db: scores_at(kept[ray], rho_db), len(kept), lower, guide)
    is_step = np.isfinite(rest.rho_db)
    ray = kept[rest.ray[is_step]]
    drop = rest.drop[:, is_step] / (len(kept) * weights[ray])

    # Together they must start from the scores at no SNR. What scaling cannot mend falls at the border.
    lacking = rest.drop.sum(axis=1) / len(kept) - top.drop @ weights[top.ray]
    drop *= np.clip(lacking / (abs(drop @ weights[ray]) + TINY), 0, 2)[:, None]
    at_border = (lacking - drop @ weights[ray])[:, None] / weights[0]
    return Steps(
        np.r_[top.ray, ray, 0],
        np.r_[top.rho_db, rest.rho_db[is_step], border_db - fineness.cell_db],
        np.hstack([top.drop, drop, at_border]),
        count,
    )
