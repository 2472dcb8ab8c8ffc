"""Which columns of an LSL stream become channels, which become markers, and which are left out."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from streamer.measures.kinds import KINDS, words_of
from streamer.settings.inputs import LslSettings
from streamer.sources.classification import Declared, Verdict, classify, named_kind
from streamer.sources.housekeeping import by_words, left_out_line
from streamer.sources.inference import ChannelSpec, infer_spec
from streamer.sources.lsl.description import Column, Description, fits
from streamer.sources.roster import RefusedError
from streamer.timing.arrays import Floats

_HEART_RATE = re.compile(r"\b(hr|heart ?rate|bpm)\b")


@dataclass(slots=True)
class Choice:
    """What is taken of one stream. The keys are the indices of its columns."""

    specs: dict[int, ChannelSpec] = field(default_factory=dict)
    triggers: dict[int, str] = field(default_factory=dict)
    """The names of the columns whose codes become markers."""
    left_out: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The name of each housekeeping column, triggers too, and the reason."""

    @property
    def explanation(self) -> str:
        """What the user is told of the columns that are left out."""
        markers = " Trigger codes become markers." if self.triggers else ""
        remedy = "To analyse such a column, name it in channels."
        return f"{left_out_line(self.left_out.values())}{markers} {remedy}"


def choose(stream: Description, settings: LslSettings, head: Floats | None = None) -> Choice:
    """From the stream's description and, if they have come, its first rows.

    Raises `RefusedError` if it has none of the channels that the settings name.
    """
    if stream.holds_text:
        return Choice()
    names = _names(stream, settings)
    columns = [*stream.columns, *[Column()] * (stream.width - len(stream.columns))]
    verdicts = _verdicts(stream, settings, columns, head)
    choice = Choice()
    taken = _named(names, verdicts, settings) if settings.channels else _unnamed(verdicts, settings)
    for i, (name, verdict) in enumerate(zip(names, verdicts, strict=True)):
        if i in taken:
            unit = columns[i].unit
            choice.specs[i] = infer_spec(name, (), settings, verdict.kind, unit, stream.rate)
        elif not settings.channels:
            choice.left_out[i] = (name, verdict.housekeeping)
            if verdict.is_trigger:
                choice.triggers[i] = name
    return choice


def _names(stream: Description, settings: LslSettings) -> list[str]:
    names: dict[str, None] = {}
    for i, label in enumerate(_labels(stream, settings)):
        name = label or (stream.name if stream.width == 1 else "") or f"ch{i + 1}"
        while name in names:
            name += f"-{i + 1}"
        names[name] = None
    return list(names)


def _labels(stream: Description, settings: LslSettings) -> list[str]:
    own = [column.label for column in stream.columns[len(settings.labels) :]]
    return [*settings.labels, *own, *[""] * stream.width][: stream.width]


def _verdicts(
    stream: Description, settings: LslSettings, columns: list[Column], head: Floats | None
) -> list[Verdict]:
    rate = settings.rate or stream.rate
    declared = [
        Declared(
            label,
            column.type,
            settings.unit or column.unit,
            rate,
            next((kind for kind in KINDS if kind == column.kind), None),
            None if head is None else np.asarray(head[:, i], np.float64),
        )
        for i, (label, column) in enumerate(zip(_labels(stream, settings), columns, strict=True))
    ]
    verdicts = classify(declared, stream.type, stream.name)
    if stream.width != 1 or declared[0].label:
        return verdicts
    # A single column without a label is known by its stream's name, where that says more.
    (verdict,) = verdicts
    if verdict.is_trigger:
        name_says_more = bool(_HEART_RATE.search(words_of(stream.name)))
    else:
        name_says_more = verdict == Verdict() or bool(named_kind(stream.name, rate))
    if name_says_more:
        return classify([replace(declared[0], label=stream.name)], stream.type)
    return verdicts


def _named(names: list[str], verdicts: list[Verdict], settings: LslSettings) -> set[int]:
    """A pattern that fits physiology takes only that, so ``C*`` gives C3 but not Counter."""
    taken: set[int] = set()
    for wanted in settings.channels:
        if isinstance(wanted, int):
            taken |= {wanted - 1} if wanted <= len(names) else set()
            continue
        fitting = {i for i, name in enumerate(names) if fits(name.lower(), wanted.lower())}
        physiology = {i for i in fitting if not verdicts[i].housekeeping}
        taken |= physiology if physiology and wanted != "*" else fitting
    if not taken:
        raise RefusedError(
            "channels",
            f"it has none of the channels asked for. Choose from {', '.join(names[:20])}.",
        )
    return taken


def _unnamed(verdicts: list[Verdict], settings: LslSettings) -> set[int]:
    """The physiology. A stream that has none is taken if the settings ask for what it holds."""
    if physiology := {i for i, verdict in enumerate(verdicts) if not verdict.housekeeping}:
        return physiology
    asked_for = {by_words(settings.type), by_words(settings.name)}
    return {
        i
        for i, verdict in enumerate(verdicts)
        if settings.kind or (verdict.housekeeping in asked_for and not verdict.is_trigger)
    }
