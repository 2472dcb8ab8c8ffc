import math
from contextlib import closing
from dataclasses import replace

from streamer.core.events import Command
from streamer.session import history, journal
from streamer.session.reader import Session
from streamer.session.update import Update
from tests.support.sessions import BEATS, beats, open_writer


def summary(chunks):
    joined = journal.coalesce(chunks)
    return [(c.channel, c.t, c.missing, c.samples.tolist(), c.times.tolist()) for c in joined]


def test_single_beats_are_read_joined_but_not_across_a_gap_a_change_or_a_release(tmp_path):
    in_seconds = replace(BEATS, unit="s")
    before = [beats([t], [700]) for t in (1.0, 2.0)]
    since = [beats([float(t)], [800 + t / 7]) for t in range(10, 460)]
    since[300] = replace(since[300], missing=3)
    since += [beats([460, 461, 462, 463, 464], [800] * 5)]  # It is stored as float32.
    since += [beats([t], [0.8], in_seconds) for t in (465.0, 466.0)]
    with closing(open_writer(tmp_path / "a.entropulse")) as writer:
        for event in [*before, Command("release", "bed1", 3.0), *since]:
            writer.write([Update(1.0, [event])])
        with Session(writer.path) as session:
            found = list(history.Samples(session).backwards(1, math.inf))

    assert summary(reversed(found)) == summary(since)
    assert len(found) < 10
