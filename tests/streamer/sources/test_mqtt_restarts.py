"""For each row of the table of restarts, messages that reach it and what becomes of them."""

import numpy as np
import pytest

from streamer.sources.mqtt import restarts, sequencer
from streamer.sources.mqtt.packet import Packet
from streamer.sources.mqtt.sequencer import Message, Sequencer


def sent(seq=None, t=None, value=None, at=0.0, again=False, **more):
    """Unless it is given, the value is the message's number, or else its stamp."""
    value = next(v for v in (value, seq, t) if v is not None)
    return Message(Packet("s", "c", np.array([value], float), stamp=t, seq=seq, **more), at, again)


def stamped(**more):
    return [sent(t=100 + n, **more) for n in range(8)]


def numbered(first=0):
    return [sent(n) for n in range(first, first + 8)]


def both(first=0):
    return [sent(n, 100 + n) for n in range(first, first + 8)]


# The messages, of which the last reaches the row, and what becomes of that one.
CASES = {
    "a phone relays new values from a sensor whose clock was reset": (
        [*stamped(sent=1.7e9), sent(t=3, sent=1.7e9 + 10)],
        "restarted",
    ),
    "a stamp comes again": ([*stamped(), sent(t=50), sent(t=103)], "dropped with the suspects"),
    "several stamps fall among those remembered, and match none": (
        [*stamped(), *(sent(t=104.5 + n / 2.1) for n in range(4))],
        "restarted",
    ),
    "the broker sends a numbered message again": (
        [*numbered(), sent(0, value=9, again=True)],
        "dropped",
    ),
    "the counter wraps": ([*numbered(248), sent(0)], "passed with no gap"),
    "the counter starts again, with other values": ([*numbered(), sent(0, value=9)], "restarted"),
    "a number comes again, with other values": ([*numbered(), sent(4, value=9)], "held"),
    "a number and its values come again, after suspects": (
        [*numbered(), sent(3, value=9), sent(4)],
        "held",
    ),
    "the counter starts again after a silence, with the same values": (
        [*numbered(), sent(0, at=10)],
        "held",
    ),
    "a number and its values come again": ([*numbered(), sent(4)], "dropped"),
    "a number and its stamp come again": (
        [*both(), sent(4, 50, value=9), sent(5, 105)],
        "dropped with the suspects",
    ),
    "the counter wraps, and the clock goes on": ([*both(248), sent(0, 356)], "passed with no gap"),
    "a recording is played again": ([*both(), sent(0, 200, missing=0)], "restarted"),
    "the first number and its values come again, with a fresh stamp": (
        [*both(), sent(0, 108)],
        "held",
    ),
    "a later number and its values come again, with a fresh stamp": (
        [*both(), sent(4, 108)],
        "dropped",
    ),
    "the number never changes, and the clock goes on": ([*both(), sent(7, 108, value=9)], "passed"),
    "the number goes back, and the clock goes on": ([*both(), sent(4, 108, value=9)], "restarted"),
    "the number goes back to its first, and the clock goes back less far": (
        [*both(20), sent(5, 123.5)],
        "restarted",
    ),
    "the counter and the clock both start again": ([*both(), sent(0, 3, value=9)], "restarted"),
    "a number comes again with another stamp, after suspects": (
        [*both(), sent(4, 3, value=9), sent(5, 4, value=9)],
        "restarted",
    ),
    "the broker sends again what is not remembered": (
        [*stamped(), sent(t=50, again=True)],
        "dropped",
    ),
    "it was skipped, or is too old to be remembered": (
        [*numbered(), sent(10), sent(9)],
        "dropped",
    ),
    "nothing tells": ([*stamped(), sent(t=50)], "held"),
}


def fate(order, message):
    if any(m is message for m in order.dropped):
        return "dropped with the suspects" if len(order.dropped) > 1 else "dropped"
    if not any(m is message for m in order.ready):
        return "held"
    if any(m.restarted for m in order.ready):
        return "restarted"
    return "passed with no gap" if message.skipped == 0 else "passed"


@pytest.mark.parametrize("case", sorted({r.case for rs in restarts.CASES.values() for r in rs}))
def test_each_row(case, monkeypatch):
    (*before, last), expected = CASES[case]
    order, used = Sequencer(wait=0), []
    for message in before:
        order.add(message)
        order.expire(0)

    def noting(facts):
        used.append(restarts.case_for(facts))
        return used[-1]

    monkeypatch.setattr(sequencer, "case_for", noting)
    order.add(last)
    assert ([rule.case for rule in used], fate(order, last)) == ([case], expected)
