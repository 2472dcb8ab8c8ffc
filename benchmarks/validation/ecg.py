"""ECG alerts: at the onset of ventricular arrhythmia, and on records that should raise none."""

from pathlib import Path

from benchmarks.validation.running import analyse, raised, readings, table

ONSETS = {"423": 898, "426": 646, "427": 648, "611": 1196}
WITHIN = 120
QUIET = ("100", "105", "119", "208")


def tables(data: Path) -> str:
    onsets = []
    for name, onset in ONSETS.items():
        alerts = raised(analyse(data / "vfdb" / name))
        hits = [f"{a.t - onset:.0f} s ({a.cause})" for a in alerts if 0 <= a.t - onset <= WITHIN]
        early = [f"{a.channel} at {a.t:.0f} s" for a in alerts if a.t < onset]
        onsets.append(
            (name, f"{onset} s", hits[0] if hits else "missed", ", ".join(early) or "none")
        )
    quiet, total, hours = [], 0, 0.0
    for name in QUIET:
        records = analyse(data / "mitdb" / name)
        alerts = raised(records)
        total, hours = total + len(alerts), hours + max(r.t for r in readings(records)) / 3600
        which = ", ".join(f"{a.channel} {a.cause} at {a.t:.0f} s" for a in alerts)
        quiet.append((name, which or "none", len(raised(records, "technical"))))
    quiet.append(("An hour", f"{total / hours:.2f}", ""))
    return "\n".join(
        (
            table(
                "Ventricular tachycardia and fibrillation",
                ("Record", "Onset", "First alert within 120 s", "Before the onset"),
                onsets,
            ),
            table(
                "Noise and ectopic beats", ("Record", "Physiological alerts", "Technical"), quiet
            ),
        )
    )
