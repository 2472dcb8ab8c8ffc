import ast
import asyncio
import threading

from streamer.core import background
from streamer.core.children import ChildProcess
from streamer.runs.health import healthz
from streamer.runs.monitor.run import Monitor
from streamer.session.reader import Session
from streamer.settings import Settings
from tests.support import ROOT, wait_for

BARE = {
    "threading": {"Thread", "Timer"},
    "_thread": {"start_new_thread"},
    "asyncio": {"create_task"},  # ensure_future is left for a task whose caller awaits its result.
    "loop": {"create_task"},
}
EXEMPT = {"streamer/core/background.py"}


def bare_starts(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value).removesuffix("()")
            if any(owner.endswith(name) and node.attr in BARE[name] for name in BARE):
                yield node.lineno
        elif isinstance(node, ast.ImportFrom):
            yield from (node.lineno for a in node.names if a.name in BARE.get(node.module, ()))


def test_the_product_starts_no_thread_or_task_that_could_die_unnoticed():
    examples = "threading.Thread()\nfrom threading import Timer\nself._loop.create_task(x)"
    assert sorted(bare_starts(examples)) == [1, 2, 3]
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for package in ("algorithms", "streamer", "dashboards", "entropulse")
        for path in (ROOT / package).rglob("*.py")
        if path.relative_to(ROOT).as_posix() not in EXEMPT
        for line in bare_starts(path.read_text("utf-8"))
    ]
    assert not found, "start these through streamer/core/background.py"


def test_an_error_is_told_unless_a_caller_takes_it(caplog):
    async def fail():
        raise KeyError

    async def tasks():
        cancelled = background.task("cancelled", asyncio.sleep(9))
        await asyncio.wait([background.task("task", fail())])
        cancelled.cancel()
        await asyncio.wait([cancelled])

    deaths = []
    with background.listening(lambda name, error: deaths.append((name, type(error)))):
        background.start("fine", int).join()
        background.start("thread", int, "x").join()
        assert isinstance(background.call("call", lambda: 1 / 0).exception(), ZeroDivisionError)
        asyncio.run(tasks())
    assert deaths == [("thread", ValueError), ("task", KeyError)]
    assert "invalid literal" in caplog.text


def test_a_monitor_alerts_and_fails_its_health_check(tmp_path):
    path, stop = tmp_path / "a.entropulse", threading.Event()
    with Monitor(Settings(), path) as monitor, Session(path) as session:
        running = background.call("monitor", lambda: monitor.run(stop, 60))
        try:
            wait_for(lambda: healthz(session)[0], "the monitor")
            background.start("courier", int, "x")
            (alert,) = wait_for(session.open_alerts, "its alert")
            assert (alert.cause, alert.channel) == ("thread_died", "courier thread")
            assert healthz(session)[1]["status"] == "failed"
        finally:
            stop.set()
            running.result()


def test_a_child_ends_so_that_it_can_be_restarted(tmp_path, monkeypatch):
    (tmp_path / "frail.py").write_text(
        "from streamer.core import background, children\n"
        "parent = children.Parent()\n"
        "background.start('frail', int, 'x')\n"
        "parent.receive()\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    child = ChildProcess("frail")
    try:
        wait_for(lambda: not child.alive, "its end")
    finally:
        child.stop()
