"""HTML from the templates. Every value is escaped, so that users' text stays text."""

from urllib.parse import quote, urlencode

import jinja2
import numpy as np

from algorithms.jit import Floats
from dashboards.text import reasons, wording
from streamer.core.records import LINEAR_R2
from streamer.core.wording import duration
from streamer.measures.kinds import KINDS
from streamer.session.views import naming


def query(**fields: object) -> str:
    """Names travel in the query of an address, where any character can."""
    return urlencode({k: v for k, v in fields.items() if v is not None}, quote_via=quote)


def svg_path(x: Floats, y: Floats) -> str:
    """A line through the points, broken where one is NaN. A point on its own becomes a dot."""
    known = np.isfinite(x) & np.isfinite(y)
    starts = known & ~np.r_[False, known[:-1]][: len(known)]
    points = zip(x[known].tolist(), y[known].tolist(), starts[known].tolist(), strict=True)
    return "".join(f"M{a:.1f} {b:.1f}h0" if new else f"L{a:.1f} {b:.1f}" for a, b, new in points)


templates = jinja2.Environment(
    loader=jinja2.PackageLoader("dashboards"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
templates.filters |= {
    "number": wording.number,
    "size": wording.size,
    "figure": wording.figure,
    "duration": duration,
    "tone": wording.tone_of,
}
templates.globals |= {"naming": naming, "reasons": reasons}
templates.globals |= {"query": query, "words": wording, "kinds": KINDS, "linear_r2": LINEAR_R2}


def part(template: str, macro: str, **values: object) -> str:
    """A piece of a page: one macro of a template."""
    return str(getattr(templates.get_template(template).module, macro)(**values))
