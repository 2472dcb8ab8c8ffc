"""`analyze`: a recording through the live pipeline, with its records as DataFrames."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

from entropulse._beats import beat_rows
from entropulse._recording import as_source
from entropulse._sources import (
    Config,
    frame_of,
    in_keywords,
    read_options,
    settings_from,
    value_errors,
)
from streamer.core.records import Alert, Beat, Json, Marker, Reading, Synchrony, as_dict
from streamer.outputs.export.table import reading_columns, with_threshold_names
from streamer.runs.offline import open_analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_NOT_COLUMNS = ("levels",)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class AnalysisResult:
    """What `analyze` found. Its tables have a row for each record of ``analyze --jsonl``.

    Attributes
    ----------
    name : str
        What was analysed.
    readings : DataFrame
        The metrics of each channel over the windows that end at ``t``. Trust ``ci`` where
        ``quality`` is ``"ok"``, and ``delta`` where ``delta_quality`` is.
    alerts : DataFrame
        Each step of each alert.
    beats : DataFrame
        Every beat: those found in ECG, pressure and pulse waves, then those given as a series.
        ``kept`` says whether it was measured, and ``verdict`` is ``"ok"`` or the reason why not.
        For a found beat they concern its ``interval``, which is in seconds; its pressures have
        ``sbp_verdict`` and ``dbp_verdict``.
    synchrony : DataFrame
        The correlations between a subject's δ curves.
    markers : DataFrame
        The recording's markers.
    notes : list of str
        What the reader assumed or left out.
    """

    name: str
    readings: "DataFrame"
    alerts: "DataFrame"
    beats: "DataFrame"
    synchrony: "DataFrame"
    markers: "DataFrame"
    notes: list[str]

    def plot(self, channels: str | Sequence[str] | None = None) -> "Figure":
        """Draw the index and δ against time, with alerts, markers and the beats left out.

        Parameters
        ----------
        channels : str or list of str, optional
            Draw only these. By default, the first eight.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from entropulse._figures import analysis_figure

        chosen = [channels] if isinstance(channels, str) else channels
        return analysis_figure(
            self.name, self.readings, self.alerts, self.beats, self.markers, chosen
        )

    def __repr__(self) -> str:
        """Count its records in one line."""
        trusted = (self.readings["quality"] == "ok").sum()
        return (
            f"<AnalysisResult {self.name!r}: {len(self.readings):,} readings, "
            f"{trusted:,} trusted; alerts: {self.alerts['id'].nunique()}; "
            f"beats: {len(self.beats):,}>"
        )


def analyze(
    source: object,
    kind: str | None = None,
    rate: float | None = None,
    config: Config = None,
    *,
    unit: str | None = None,
    channels: str | Sequence[str] | None = None,
    channel: str | Sequence[str] | None = None,
    subject: str | None = None,
    partial: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> AnalysisResult:
    """Filter, clean and measure a recording in sliding windows, as ``entropulse analyze`` does.

    For one number of a whole recording, or of each of its segments, use `study`.

    Parameters
    ----------
    source : path, Recording, array, DataFrame or mne.io.Raw
        A recording or a session file.
    kind, rate : optional
        What the signal is, and a waveform's rate in Hz, where the source does not say. See `read`.
    config : path or dict, optional
        A configuration file, or its tables, such as ``{"kinds": {"rr": {"window": 300}}}``.
    unit, channels, channel, subject, partial, encoding, separator, decimal
        As for `read`.
    time_column, time_unit, date_order, sheet
        Likewise.

    Returns
    -------
    AnalysisResult
        With ``.readings``, ``.alerts`` and ``.beats`` as DataFrames, and ``.plot()``.

    Raises
    ------
    ValueError
        If the source cannot be read, or a setting is wrong.

    Examples
    --------
    >>> from entropulse import modmse, pink_noise
    >>> x = pink_noise(1000, seed=1)
    >>> last = analyze(x, kind="series").readings.iloc[-1]
    >>> bool(last["ci"] == modmse(x[-500:]).index)
    True
    """
    arguments = locals()
    records: defaultdict[type, list[Json]] = defaultdict(list)
    with value_errors():
        opened, options = as_source(source, read_options(arguments))
        with closing(open_analysis(opened, options, settings_from(config))) as analysis:
            judged = analysis.keep_verdicts()
            for update in analysis.updates():
                for record in update.records:
                    records[type(record)].append(as_dict(record, analysis.origin))
    records[Reading] = [with_threshold_names(reading) for reading in records[Reading]]
    records[Beat] = beat_rows(records[Beat], judged, analysis.origin)

    def table(of: type[Alert | Beat | Synchrony | Marker]) -> "DataFrame":
        names = [name.removesuffix("_") for name in of.__slots__ if name not in _NOT_COLUMNS]
        names += [name for record in records[of] for name in record if name != "type"]
        names += ["kept", "verdict"] if of is Beat else []
        return frame_of(records[of], list(dict.fromkeys(names)))

    blank = as_dict(Reading("", "", "series", 0.0))
    return AnalysisResult(
        analysis.title,
        frame_of(records[Reading], reading_columns(records[Reading] or [blank])),
        table(Alert),
        table(Beat),
        table(Synchrony),
        table(Marker),
        [in_keywords(note) for note in analysis.notes],
    )
