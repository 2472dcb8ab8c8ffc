"""An alert that was sent while the disk failed still ends, although the monitor is killed."""

import sys
from contextlib import closing

import psutil
import pytest

from streamer.runs.monitor.orphans import LONGEST_WAIT, Orphans
from streamer.session.reader import Session
from tests.support import free_port
from tests.support.receivers import Webhook
from tests.support.sessions import alert, reading


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of another's files")
def test_the_next_monitor_clears_it_at_the_receiver_and_stores_it(start, tmp_path):
    with closing(Webhook()) as hook:
        (tmp_path / "m.toml").write_text(f'[outputs.webhook]\nurl = "{hook.url}"')
        flags = ("--broker", free_port(), "--headless", "--port", 0, "--session", "s.entropulse")

        def steps(alerts):
            return sorted(
                {(a["id"], a["step"], a["state"]) for a in alerts if a["cause"] == "disk"}
            )

        monitor = start("run", "m.toml", *flags).ready()
        psutil.Process(monitor.process.pid).rlimit(psutil.RLIMIT_FSIZE, (0, -1))
        monitor.until(lambda: steps(hook.accepted), "the alert")
        monitor.kill()
        ((sent, *_),) = steps(hook.accepted)
        monitor = start("run", "m.toml", *flags).ready()
        monitor.until(lambda: len(steps(hook.accepted)) > 1, "its end")
        monitor.stop()
    with Session(tmp_path / "s.entropulse") as session:
        whole = [(sent, 1, "raised"), (sent, 2, "cleared")]
        assert steps(session.records("alerts")) == steps(hook.accepted) == whole
    assert not list(tmp_path.glob("*-alerts"))


def test_one_that_came_from_samples_waits_until_they_could_have_come_again():
    def follow(orphans, *records, now=0.0):
        return [(a.id, a.step, a.state) for a in orphans.follow(records, now)]

    orphans = Orphans([alert("again"), alert("lost"), alert("silent", subject="bed2")])
    assert follow(orphans, reading(4.0)) == []
    assert follow(orphans, reading(5.0), alert("again")) == []
    assert follow(orphans, reading(6.0)) == [("lost", 1, "raised"), ("lost", 2, "cleared")]
    assert follow(orphans, now=LONGEST_WAIT + 1)[-1] == ("silent", 2, "cleared")
    assert follow(orphans, reading(7.0), now=1e6) == []
