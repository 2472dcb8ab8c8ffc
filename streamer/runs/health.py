"""The answers to /healthz and /metrics, from the session file alone."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.core.records import Json
from streamer.session.reader import Session

STALE_SECONDS = 5.0
SAMPLE_OUTCOMES = ("received", "accepted", "dropped", "missing", "invalid")


def healthz(session: Session) -> tuple[bool, Json]:
    """Whether the monitor is alive, storing and keeping up. It names no subject.

    An input that is down is listed, but is no reason to restart the monitor, so it does not fail.
    """
    runs = session.runs()
    status = runs[-1].status if runs else {}
    if runs and runs[-1].ended:
        state = "ended"
    elif not status:
        state = "starting"
    # The monotonic clock is shared by a machine's processes, and setting the time leaves it alone.
    elif abs(time.monotonic() - status["monotonic"]) > STALE_SECONDS:
        state = "stale"
    elif status.get("failed"):
        state = "failed"
    elif status["phase"] != "running":
        state = "starting"
    else:
        state = "behind" if status["behind"] else "ok"
    inputs = Counter(entry["state"] for entry in status.get("inputs", {}).values())
    early = sum(entry.get("acknowledged_early", 0) for entry in status.get("inputs", {}).values())
    details = {"status": state, "lag": status.get("lag"), "inputs": dict(inputs)}
    return state == "ok", details | {"acknowledged_early": early}


def metrics(session: Session) -> bytes:
    """The Prometheus text format."""
    registry = CollectorRegistry()
    registry.register(_SessionCollector(session))
    return generate_latest(registry)


def _family(name: str, about: str, values: Mapping[Any, float], *labels: str) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"entropulse_{name}", about, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family


class _SessionCollector(Collector):
    def __init__(self, session: Session) -> None:
        self._session = session

    def collect(self) -> Iterator[Metric]:
        session = self._session
        yield _family("up", "1 while /healthz passes.", {(): healthz(session)[0]})
        classes = ("physiological", "technical")
        open_alerts: Counter[str] = Counter(alert.class_ for alert in session.open_alerts())
        yield _family(
            "alerts_open",
            "Alerts not yet cleared.",
            {(c,): open_alerts[c] for c in classes},
            "class",
        )
        runs = session.runs()
        if not runs or not (status := runs[-1].status):
            return
        raised = {(c,): status["raised"].get(c, 0) for c in classes}
        yield _family("alerts_raised_total", "Alerts raised in this run.", raised, "class")
        for name, field, about in (
            ("lag_seconds", "lag", "How long samples wait to be analysed."),
            ("subjects", "subjects", "Subjects being followed."),
            ("readings_total", "readings", "Readings made in this run."),
            ("unsaved_samples_total", "unsaved", "Samples lost to a failing disk."),
        ):
            yield _family(name, about, {(): status[field]})
        depths = {("inbox",): status["inbox"], ("recorder",): status["backlog"]}
        depths |= {(name,): output["pending"] for name, output in status["outputs"].items()}
        about = "Waiting: samples in the inbox, bytes in the recorder, records in an output."
        yield _family("queue_depth", about, depths, "queue")
        yield from self._storage(status.get("storage", {}))
        yield from self._inputs(status["inputs"])
        yield from self._outputs(status["outputs"])

    @staticmethod
    def _storage(storage: Json) -> Iterator[Metric]:
        for name, field, about in (
            ("session_bytes", "bytes", "The size of the session file."),
            ("session_log_bytes", "log_bytes", "The size of the log beside it."),
            ("session_growth_bytes_per_day", "growth_per_day", "Its growth over the last hour."),
            ("disk_free_bytes", "free", "The space left on its disk."),
            ("disk_full_seconds", "full_in", "How long until it fills its disk, if it will."),
        ):
            if storage.get(field) is not None:
                yield _family(name, about, {(): storage[field]})

    @staticmethod
    def _inputs(inputs: Json) -> Iterator[Metric]:
        up = {(n,): e["state"] == "up" for n, e in inputs.items()}
        yield _family("input_up", "1 while an input is connected.", up, "input")
        yield _family(
            "samples_total",
            "Samples in this run, by what became of them.",
            {(n, o): entry[o] for n, entry in inputs.items() for o in SAMPLE_OUTCOMES},
            "input",
            "outcome",
        )
        yield _family(
            "acknowledged_early_total",
            "Messages acknowledged before they were stored, as the broker would hold no more.",
            {(n,): entry.get("acknowledged_early", 0) for n, entry in inputs.items()},
            "input",
        )
        yield _family(
            "refused_total",
            "Messages and streams refused.",
            {(n, why): c for n, entry in inputs.items() for why, c in entry["refused"].items()},
            "input",
            "reason",
        )

    @staticmethod
    def _outputs(outputs: Json) -> Iterator[Metric]:
        up = {(n,): not e["failure"] for n, e in outputs.items()}
        yield _family("output_up", "1 unless an output is failing.", up, "output")
        dropped = {(n,): e["dropped"] for n, e in outputs.items()}
        yield _family("output_dropped_total", "Records an output let go.", dropped, "output")
