"""δ of up to a day of heartbeats. ``pipeline/series/day.py`` follows it while they arrive."""

import math

import numpy as np

from algorithms.jit import Floats
from streamer.core.records import known
from streamer.measures.declaration import Measure, declare

DAY = 86_400.0
FEWEST_BEATS = 10_000
"""Normal beats from which there is a provisional value."""
SETTLED_BEATS = 50_000
"""δ grows with the number of beats, and slowly from here on."""

declare(
    Measure(
        "delta_long",
        "long-term δ",
        ("rr",),
        "δ of the normal intervals of the last 24 hours, with stripes of 1/30 s.",
        trust="own",
        provisional_below=SETTLED_BEATS,
    )
)


def long_delta_of(x: Floats, stripe_size: float) -> dict[str, float | None]:
    """The fields of a reading or a study's row, for the normal intervals of up to a day.

    Without a value, the only field is ``delta_long``.
    """
    from algorithms.diffusion.mdea import Diffusion, method

    if len(x) >= FEWEST_BEATS:
        result = Diffusion(len(x), method(stripe_size=stripe_size)).measure(x)
        if math.isfinite(result.delta):
            return {
                "delta_long": round(result.delta, 4),
                "delta_long_r2": known(round(result.r2, 4)),
                "delta_long_beats": len(x),
            }
    return {"delta_long": None}


def long_delta_of_days(times: Floats, x: Floats, stripe_size: float) -> dict[str, float | None]:
    """The same for a recording of any length. Of several days, it gives the median day."""
    days = max(1, round(float(np.ptp(times)) / DAY)) if len(times) else 1
    cuts = [np.searchsorted(times, times[0] + np.ptp(times) * i / days) for i in range(1, days)]
    each = (long_delta_of(day, stripe_size) for day in np.split(x, cuts))
    found = [day for day in each if day["delta_long"] is not None]
    settled = [day for day in found if (day["delta_long_beats"] or 0) >= SETTLED_BEATS]
    ranked = sorted(settled or found, key=lambda day: day["delta_long"] or 0)
    return ranked[len(ranked) // 2] if ranked else {"delta_long": None}
