"""The ECG's test for fast waves: ventricular onsets caught, and false alerts raised."""

from pathlib import Path
from unittest.mock import patch

import numpy as np

from algorithms.heart import oscillation as kernel
from benchmarks.validation import corpus, variants
from benchmarks.validation.corpus import Case
from benchmarks.validation.running import first_held, raised, table, tally, waveforms
from streamer.core.records import Reading
from streamer.measures.oscillation import POSITIVE
from streamer.pipeline.waveform.oscillation import OscillationTest
from streamer.settings.alerts import AlertSettings

ONSETS = ("cudb", "vfdb")
QUIET = {"icu_more": "`icu_more`", "running": "`running`", "ecg": "MIT-BIH"}
WITH_EARLIER_RUNS = "419"
"""Its many short runs of flutter before the onset are no false alerts."""
HOLD = variants.standard_value("ecg", "oscillation", "hold")
Readings = dict[Case, list[Reading]]
Values = dict[Case, list[np.ndarray]]
"""For each lead, `oscillation` at the end of every second."""


def _by_sensitivity(made: Readings) -> str:
    columns, false = [], []
    for title, settings in variants.SINCE_1_1.items():
        steps = {case: corpus.replay(series, settings) for case, series in made.items()}
        cells = [
            tally([corpus.delays(c, steps[c])[0] for c in made if c.group == g]) for g in ONSETS
        ]
        for group in QUIET:
            alerts = {c: corpus.unexplained(c, steps[c]) for c in made if c.group == group}
            cells.append(f"{sum(map(bool, alerts.values()))} of {len(alerts)}")
            if title == "`standard`":
                false += [
                    f"{c.name} {a.channel} {a.rule} {a.t:.0f} s" for c in alerts for a in alerts[c]
                ]
        columns.append(cells)
    titles = [f"`{group}`: caught within 60 s, median delay" for group in ONSETS]
    titles += [f"{title}: records with a false alert" for title in QUIET.values()]
    rows = zip(titles, *columns, strict=True)
    listed = "; ".join(false) or "none"
    return table("ECG", ("", *variants.SINCE_1_1), rows) + f"\nFalse at `standard`: {listed}.\n"


def _after_onsets(made: Readings) -> str:
    """What else the leads show from 15 s after an onset, and what the test costs elsewhere."""
    rates, technical, positive = [], [], []
    for case, series in made.items():
        if case.group in ONSETS:
            start = case.onsets[0] + 15
            rates += [
                r.value("heart_rate") is not None for r in series if r.kind == "rr" and r.t > start
            ]
            faults = raised(corpus.replay(series, AlertSettings()), "technical")
            technical += [f"{case.name} {a.channel} {a.cause}" for a in faults if a.t > start - 15]
        else:
            positive += [
                (r.value("oscillation") or 0) > POSITIVE for r in series if r.kind == "ecg"
            ]
    return (
        f"From 15 to 60 s after an onset, {sum(rates)} of {len(rates)} readings of beats have a "
        f"heart rate. Technical alerts after an onset: {'; '.join(technical) or 'none'}. In the "
        f"other records {sum(positive)} of {len(positive)} seconds test positive.\n"
    )


def _values(leads: dict[Case, list[tuple[np.ndarray, float]]]) -> Values:
    kernel._layout.cache_clear()

    def of_lead(samples: np.ndarray, rate: float, until: float) -> np.ndarray:
        test, values = OscillationTest(rate), []
        for t in range(int(min(until, len(samples) // rate))):
            test.push(samples[round(t * rate) : round((t + 1) * rate)])
            values.append(test.value or 0.0)
        return np.array(values)

    return {case: [of_lead(*lead, case.until) for lead in leads[case]] for case in leads}


def _delay(case: Case, values: Values, above: float, hold: float) -> float:
    """From the onset, or from the start of a record that has none."""
    start = case.onsets[0] if case.onsets else 0
    return min(first_held(lead[start:] > above, hold) for lead in values[case])


def _outcome(values: Values, above: float = POSITIVE, hold: float = HOLD) -> list[str]:
    delays = {
        g: [_delay(c, values, above, hold) for c in values if c.group == g]
        for g in (*ONSETS, *QUIET)
    }
    return [tally(delays[g]) if g in ONSETS else str(np.isfinite(delays[g]).sum()) for g in delays]


def _margins(values: Values) -> str:
    """Each database's own range of thresholds that make no mistake on it."""
    rows, thresholds = [], np.arange(0.05, 0.9, 0.01)
    for group in (*ONSETS, *QUIET):
        cases = [case for case in values if case.group == group]
        quiet = [
            lead[: c.onsets[0] if c.onsets else None]
            for c in cases
            for lead in values[c]
            if c.name != WITH_EARLIER_RUNS
        ]
        lowest = next(
            a for a in thresholds if all(first_held(x > a, HOLD) == np.inf for x in quiet)
        )
        catching = (
            a for a in thresholds[::-1] if all(_delay(c, values, a, HOLD) < np.inf for c in cases)
        )
        highest = f"{next(catching):.2f}" if group in ONSETS else ""
        rows.append((QUIET.get(group, f"`{group}`"), f"{lowest:.2f}", highest))
    header = (
        "Database",
        "Lowest threshold with no false alert",
        "Highest that catches every onset",
    )
    return table("The threshold that each database would choose", header, rows)


def _moved(cases: list[Case]) -> str:
    leads = {case: waveforms(case.path, "ecg") for case in cases}
    usual = _values(leads)
    rows = [("**None**", *_outcome(usual))]
    rows += [
        (f"`above` {f * POSITIVE:.2f}", *_outcome(usual, above=f * POSITIVE))
        for f in variants.FIFTH
    ]
    rows += [(f"`hold` {f * HOLD:g} s", *_outcome(usual, hold=f * HOLD)) for f in variants.FIFTH]
    slowest, fastest = kernel.FAST
    changes = [
        (f"Moving: {f * kernel.MOVING:.2f} of the steepest", "MOVING", f * kernel.MOVING)
        for f in variants.FIFTH
    ]
    changes += [
        (f"Fast: from {f * slowest:g} Hz", "FAST", (f * slowest, fastest)) for f in variants.FIFTH
    ]
    for title, name, value in changes:
        with patch.object(kernel, name, value):
            rows.append((title, *_outcome(_values(leads))))
    kernel._layout.cache_clear()
    header = ("Moved", *(f"`{group}`" for group in ONSETS), *QUIET.values())
    return _margins(usual) + "\n" + table("The test's thresholds, moved by a fifth", header, rows)


def tables(data: Path) -> str:
    cases = [case for case in corpus.cases(data, *ONSETS) if case.onsets]
    cases += corpus.cases(data, *QUIET)
    made = {case: case.readings() for case in cases}
    return "\n".join((_by_sensitivity(made), _after_onsets(made), _moved(cases)))
