"""One penalty for each bus and line, each moving at its own pace toward its element's curvature.

A penalty rises at a kink or a binding limit and falls on a level piece or a free line. Its step
grows while it keeps its direction and shrinks when it turns. So elements whose state is clear soon
act as equalities or vanish, while those in doubt keep moderate penalties.
"""

import numpy as np

from gridshift.model.arrays import Floats, Ints
from gridshift.solvers.compiled import compiled

ADAPT_EVERY = 2
FREEZE_AFTER = 2000  # iterations; ADMM's convergence proof needs the penalties to settle
LINE_SHARE = 0.3  # of the buses' first penalty
SPREAD = 2.0**24  # the most that a penalty moves from its start, either way

_FIRST_PACE = 15
_FACTORS = 2.0 ** (2 * 1.3 ** (np.arange(_FIRST_PACE + 5) - _FIRST_PACE))


@compiled
def adapt(penalty: Floats, pace: Ints, curvature: Floats, start: float) -> None:
    """Move the penalties. `pace` holds each one's last direction and step, or 0 at the start."""
    for each in range(len(penalty)):
        now = penalty[each]
        sign = 1 if curvature[each] > now else -1
        last = pace[each] * sign
        step = min(last + 1, len(_FACTORS) - 1) if last > 0 else max(-last - 1, 1)
        step = step if last else _FIRST_PACE
        pace[each] = sign * step
        if sign > 0:
            penalty[each] = min(now * _FACTORS[step], curvature[each], start * SPREAD)
        else:
            penalty[each] = max(now / _FACTORS[step], curvature[each], start / SPREAD)
