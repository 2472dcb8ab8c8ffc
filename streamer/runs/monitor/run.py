"""Starts the parts of a live run, and stops them in the order that loses no data."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from streamer.core import background
from streamer.core.clock import SessionClock
from streamer.core.errors import UserError
from streamer.core.records import Marker, Record
from streamer.outputs.base import Output
from streamer.outputs.naming import AS_STORED, Naming
from streamer.outputs.registry import build_outputs
from streamer.pipeline import warm_up
from streamer.runs.monitor.engine import TICK_SECONDS, Engine
from streamer.runs.monitor.garbage import rare_collections
from streamer.runs.replay import resume
from streamer.runs.stepper import kernel_threads
from streamer.session import history
from streamer.session.reader import Session
from streamer.session.recorder import Recorder
from streamer.session.retention import Retention
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from streamer.sources.base import Inbox, Input
from streamer.sources.registry import build_inputs
from streamer.sources.roster import Roster

log = logging.getLogger(__name__)

_SLOW_START_SECONDS = 2.0
_DRAIN_SECONDS = 0.4


class Monitor:
    """One live run: it builds, starts and stops the inputs, engine, recorder and outputs.

    It is a context manager. Entering opens the session file, `run` monitors, and leaving closes
    the file. All three happen on the caller's thread, which need not be the main thread.
    """

    def __init__(
        self,
        settings: Settings,
        path: Path,
        *,
        simulated: bool = False,
        more_outputs: Callable[[SessionClock], Sequence[Output]] = lambda _: (),
        more_inputs: Sequence[Input] = (),
        open_writer: Callable[..., SessionWriter] = SessionWriter,
        make_recorder: Callable[[SessionWriter, Retention], Recorder] = Recorder,
        naming: Naming = AS_STORED,
    ) -> None:
        """`more_outputs` and `more_inputs` are added to those that the settings ask for."""
        self._settings = settings
        self._path = path
        self._simulated = simulated
        self._more_outputs = more_outputs
        self._more_inputs = more_inputs
        self._open_writer, self._make_recorder, self._naming = open_writer, make_recorder, naming
        self._started = False
        self._stored = True

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(rare_collections())
            self._open(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def readings(self) -> int:
        return self._engine.readings

    def link_to(self, dashboard: str) -> None:
        """Tell the outputs where browsers find this run's dashboard."""
        for output in self._outputs:
            output.dashboard = dashboard

    def _open(self, stack: ExitStack) -> None:
        settings, path = self._settings, self._path
        self._is_new = not path.exists()
        title = "Simulated ward" if self._simulated else path.stem
        self._writer = self._open_writer(
            path, origin=time.time(), title=title, simulated=self._simulated
        )
        stack.callback(self._close_file)
        self._session = session = stack.enter_context(Session(path))
        self._earlier = runs = session.runs()
        if session.simulated != self._simulated or any(run.mode != "live" for run in runs):
            holds = "simulated signals" if session.simulated else "a real recording"
            raise UserError(f"{path} holds {holds}, and cannot be resumed so. Name a new file.")
        self._writer.upgrade()
        self._clock = SessionClock(session.origin, runs[-1].heartbeat if runs else 0.0)
        self._inbox = Inbox()
        roster = Roster(settings.limits, self._clock, session.positions())
        sources = build_inputs(settings, self._inbox, self._clock, {}, roster)
        self._needs_kernels = bool(sources)
        self._inputs = [*sources, *self._more_inputs]
        self._recorder = self._make_recorder(self._writer, Retention(settings.session))
        noted = self._recorder.reserve.inherited
        noted[:] = [step for step in noted if not history.has_alert(session, step.id)]
        self._outputs = [
            *build_outputs(settings, path, self._recorder, self._clock, self._naming),
            *self._more_outputs(self._clock),
        ]
        pool = kernel_threads()
        stack.callback(pool.shutdown, wait=False)
        self._engine = Engine(
            settings,
            self._clock,
            self._inbox,
            self._inputs,
            roster,
            self._recorder,
            self._outputs,
            session.open_alerts(),
            pool.map,
            simulated=self._simulated,
        )
        stack.enter_context(background.listening(self._engine.selfcheck.died))

    def _close_file(self) -> None:
        if self._recorder_is_stuck():
            return  # SQLite recovers the file at its next opening, as after a crash.
        self._writer.close(ended=self._stored)
        if self._is_new and not self._started:
            self._path.unlink(missing_ok=True)

    def _recorder_is_stuck(self) -> bool:
        return self._started and self._recorder.running

    def run(
        self,
        stop: threading.Event,
        duration: float | None = None,
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        """Monitor until `stop` is set, or for `duration` seconds from when analysis can begin."""
        self._writer.begin_run("live", self._settings, self._clock.now())
        self._started = True
        self._recorder.start()
        self._engine.prepare_inputs(self._session.stays())
        for output in self._outputs:
            output.start()
        for entry in self._inputs:
            entry.start()
        ready = False
        try:
            ready = self._prepare(stop)
            if ready:
                on_ready()
                end = None if duration is None else time.monotonic() + duration
                while not stop.is_set() and (end is None or time.monotonic() < end):
                    self._engine.notice_suspension()
                    if self._recorder.keep_pace(0.1):
                        self._engine.step(0.1)
        finally:
            self._shut_down(drain=ready)

    def _prepare(self, stop: threading.Event) -> bool:
        slow = "Compiling the kernels. This takes up to a minute, the first time only."
        if self._needs_kernels and not self._wait_for(warm_up, "compiling", slow, stop):
            return False
        records: list[Record] = []

        def rebuild() -> None:
            with Session(self._path) as session:
                records.extend(resume(self._engine.pipeline, session, self._settings))

        if self._earlier:
            log.info("Resuming %s.", self._path)
            if not self._wait_for(rebuild, "resuming", "Rebuilding its windows.", stop):
                return False
            last = self._earlier[-1].heartbeat
            text = f"The monitor was not running for {self._clock.now() - last:.0f} s"
            records.append(Marker("", round(last, 6), text, "monitor"))
        self._engine.begin(self._session.channels(ended=False), self._session.stays(), records)
        return True

    def _wait_for(
        self, work: Callable[[], None], phase: str, if_slow: str, stop: threading.Event
    ) -> bool:
        """Do `work` while the heartbeat goes on. False if `stop` came first."""
        future = background.call(phase, work)
        began = beaten = time.monotonic()
        self._engine.heartbeat(phase)
        while not future.done():
            if stop.wait(0.02):
                return False
            if time.monotonic() - beaten > TICK_SECONDS:
                beaten = time.monotonic()
                self._engine.heartbeat(phase)
                if if_slow and beaten - began > _SLOW_START_SECONDS:
                    log.info(if_slow)
                    if_slow = ""
        future.result()
        return True

    def _shut_down(self, *, drain: bool) -> None:
        stopping = [background.call(entry.name, entry.stop) for entry in self._inputs]
        deadline = time.monotonic() + _DRAIN_SECONDS
        try:
            while drain and time.monotonic() < deadline:
                stopped = all(future.done() for future in stopping)
                if not self._engine.step(0.01) and stopped:
                    break
            if self._inbox.depth:
                log.warning("Some samples had arrived but were not yet analysed or stored.")
            self._engine.conclude()
        finally:
            self._recorder.flush(0.4)
            for output in self._outputs:
                output.stop()
            deadline = time.monotonic() + 0.4
            for output in self._outputs:
                output.join(max(0.0, deadline - time.monotonic()))
            self._stored = self._recorder.stop(1.0)
            wait([background.call(entry.name, entry.close) for entry in self._inputs], timeout=0.3)
            if not self._stored:
                log.error("The end of the run could not be stored: %s.", self._recorder.failure)
