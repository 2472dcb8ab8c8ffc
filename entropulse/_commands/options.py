"""The flags that several commands share."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from streamer.measures.kinds import KINDS, Kind


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise BadParameter("give a number above 0.")
    return value


def kind_of(word: str | None) -> Kind | None:
    if word is not None and word.lower() not in KINDS:
        raise BadParameter(f"use one of {', '.join(KINDS)}.", param_hint="'--kind'")
    return word and word.lower()


SessionArgument = Annotated[Path, Argument(metavar="SESSION", help="A session file.")]

SessionFile = Annotated[Path | None, Option("--session", metavar="FILE", help="The session file.")]
Jsonl = Annotated[bool, Option("--jsonl", help="Print records on stdout, one JSON object a line.")]
Beats = Annotated[bool, Option("--beats", help="Print beat records too.")]
Headless = Annotated[bool, Option("--headless", help="Serve only /healthz and /metrics.")]
Duration = Annotated[
    float | None,
    Option(metavar="SECONDS", callback=positive, help="Stop after this much wall time."),
]
Speed = Annotated[float, Option(metavar="X", callback=positive, help="Times real time.")]

Host = Annotated[str | None, Option(help="The address to serve on. [default: 127.0.0.1]")]
Port = Annotated[int | None, Option(min=0, max=65535, help="The port to serve on; 0 picks one.")]
NoBrowser = Annotated[bool, Option("--no-browser", help="Do not open the dashboard.")]

KindName = Annotated[str | None, Option("--kind", metavar="K", help=f"One of {', '.join(KINDS)}.")]
