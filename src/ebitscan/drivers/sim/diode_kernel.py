"""The loop over one detector's photons. Numba compiles it, so import it late."""

from typing import Any

import numpy as np
from numba import njit

_MOST_PENDING = 1024


@njit(nogil=True)
def detect(
    rng: Any,
    photons: Any,
    carried: Any,
    recovered: int,
    until: int,
    dead: int,
    twilight: int,
    afterpulses: float,
    tails: Any,
) -> Any:
    """Return the pulses before `until`, those still to come, and the dead time's end.

    `carried` are the afterpulses and twilight pulses left over from the last call.
    """
    pending, waiting = np.empty(_MOST_PENDING, np.int64), len(carried)
    for k in range(waiting):
        pending[k] = carried[k]
    pulses = np.empty(2 * len(photons) + _MOST_PENDING, np.int64)
    count = taken = 0
    while count < len(pulses):
        time, source = photons[taken] if taken < len(photons) else until, -1
        for k in range(waiting):
            if pending[k] < time:
                time, source = pending[k], k
        if time >= until:
            return pulses[:count], pending[:waiting], recovered
        if source < 0:
            taken += 1
        else:
            waiting -= 1
            pending[source] = pending[waiting]
        if waiting == _MOST_PENDING:
            break
        if time >= recovered:
            pulses[count], recovered = time, time + dead
            count += 1
            if rng.random() < afterpulses:
                tail = tails[int(rng.random() * len(tails))]
                pending[waiting] = recovered - int(tail * np.log(1 - rng.random()))
                waiting += 1
        elif source < 0 and time >= max(recovered - twilight, 0):
            pending[waiting] = recovered
            waiting += 1
    raise ValueError("the simulated detector has too many afterpulses")
