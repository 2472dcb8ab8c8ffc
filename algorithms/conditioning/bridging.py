"""Fills short holes in a waveform, such as a lost packet leaves, from the signal around them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from algorithms.jit import Floats
from algorithms.ring import RingBuffer
from algorithms.state import State

Mask = NDArray[np.bool_]

ORDER = 16
"""The samples from which the model predicts the next: enough for a few rhythms, and for hum."""
_CONTEXT_SECONDS = 4.0
"""Even at a slow heart rate, this holds a few beats to compare with."""
_FLANK_SECONDS = 0.2
"""The surroundings of a hole, on each side."""
_FEWEST_ROWS = 3 * ORDER
_RIDGE = 1e-9
"""Keeps the model's equations solvable for a signal that is perfectly predictable."""


class Bridge:
    """Fills holes by least squares under an autoregressive model of the last few seconds.

    A straight line or a held value would make templates match, and put a step into hum. The
    model's likeliest course is still smoother than the signal. So the filling is given the
    prediction errors of the stretch whose surroundings are most like those of the hole.
    """

    _values: State[RingBuffer]
    _absent: State[RingBuffer]

    def __init__(self, rate: float, epoch: int) -> None:
        size = epoch + max(round(_CONTEXT_SECONDS * rate), 2 * _FEWEST_ROWS)
        self._values, self._absent = RingBuffer(size), RingBuffer(size, np.bool_)
        self._flank = max(ORDER, round(_FLANK_SECONDS * rate))

    def restart(self) -> None:
        """The next epoch does not follow on from the last."""
        self._values.clear()
        self._absent.clear()

    def remember(self, epoch: Floats, absent: Mask) -> None:
        """Add an epoch to the context, as it was passed on."""
        self._values.extend(epoch)
        self._absent.extend(absent)

    def fill(self, epoch: Floats, absent: Mask) -> Floats:
        """A copy of the next epoch with its `absent` samples replaced. Some must be present."""
        before = self._values.latest(self._values.capacity - len(epoch))
        x = np.concatenate((before, epoch))
        real = ~np.concatenate((self._absent.latest(len(before)), absent))
        holes = len(before) + np.flatnonzero(absent)
        low, high, level = x[real].min(), x[real].max(), x[real].mean()
        whole = np.convolve(real, np.ones(ORDER + 1), "valid") == ORDER + 1
        if len(x) <= ORDER or whole.sum() < _FEWEST_ROWS or low == high:
            x[holes] = np.interp(holes, np.flatnonzero(real), x[real])
        else:
            x[holes] = level
            filling = level + self._solve(x - level, real, whole, holes)
            margin = 0.1 * (high - low)
            x[holes] = filling.clip(low - margin, high + margin)
        return x[len(before) :]

    def _solve(self, x: Floats, real: Mask, whole: Mask, holes: NDArray[np.intp]) -> Floats:
        """The values at `holes`, where `x` is 0. Row i of the model predicts ``x[i + ORDER]``."""
        rows = sliding_window_view(x, ORDER + 1)
        known = rows[whole]
        moments = np.einsum("ij,ik->jk", known, known)
        moments += moments[::-1, ::-1]  # Predicting backwards as well keeps the model stable.
        moments += (_RIDGE * moments[0, 0] + 1e-300) * np.eye(ORDER + 1)
        weights = np.append(-np.linalg.solve(moments[:-1, :-1], moments[:-1, -1]), 1.0)
        errors = np.correlate(x, weights, "valid")
        touched = np.unique((holes[:, None] - np.arange(ORDER + 1)).clip(0, len(rows) - 1))
        wanted = np.zeros(len(rows))
        for run in np.split(touched, np.flatnonzero(np.diff(touched) > 1) + 1):
            if shift := self._most_alike(x, real, whole, int(run[0]), int(run[-1]) + 1):
                wanted[run] = errors[run + shift]
        place = holes - touched[:, None]
        effect = np.where((place >= 0) & (place <= ORDER), weights[place.clip(0, ORDER)], 0.0)
        return np.asarray(np.linalg.lstsq(effect, (wanted - errors)[touched], rcond=None)[0])

    def _most_alike(self, x: Floats, real: Mask, whole: Mask, first: int, stop: int) -> int:
        """How far from these rows the most similar unbroken ones lie, or 0 if there are none."""
        start, end = max(0, first + ORDER - self._flank), min(len(x), stop + self._flank)
        mask = real[start:end].astype(np.float64)
        pattern = mask * (x[start:end] - x[start:end].sum() / mask.sum())
        # The squared distance from the pattern at each place, apart from a constant and an offset.
        sums, squares = np.correlate(x, mask), np.correlate(x * x, mask)
        distances = squares - sums**2 / mask.sum() - 2 * np.correlate(x, pattern)
        broken = np.concatenate(([0], np.cumsum(~whole)))
        shifts = np.arange(len(distances)) - start
        usable = broken[stop + shifts] == broken[first + shifts]
        return int(shifts[usable][distances[usable].argmin()]) if usable.any() else 0
