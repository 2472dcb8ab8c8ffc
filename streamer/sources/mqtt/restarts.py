"""The table that tells a repeated message from the first of a sender that has restarted.

It is consulted for a message whose key (its sequence number, or else its stamp) is not beyond
that of the last message passed on. The first row that matches decides.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

Sends = Literal["stamp", "number", "both"]
"""What a sender puts in its messages: a time stamp, a sequence number, or both."""

Verdict = Literal["repeat", "late", "drop", "suspect", "restart", "wrap", "new"]
"""
=======  ==================================================================================
repeat   Drop it, and the suspects too: they led up to a known repeat, so were older ones.
late     Drop it, and start to time how long messages keep coming from behind.
drop     Drop it.
suspect  Hold it. Suspects are dropped if the old sequence goes on, and win if only they do.
restart  Begin a new sequence with it and the suspects, after a gap.
wrap     Begin a new sequence with it, with no gap.
new      Begin a new sequence with it, and let its stamp say whether there is a gap.
=======  ==================================================================================
"""


class Facts(NamedTuple):
    """How a message compares with those that the sequencer remembers."""

    sends: Sends
    redelivered: bool
    """The broker says that it has sent this message before."""
    played: bool
    """It comes from a recording that is being played."""
    known_key: bool
    """A message with this key is remembered."""
    same_values: bool
    """That message had the same samples."""
    same_stamp: bool
    """That message had the same stamp."""
    last_key: bool
    """Its key is that of the last message passed on."""
    counter_start: bool
    """Its key is 0 or 1."""
    counter_wraps: bool
    """Its key is 0, and the last was the highest that 8, 16 or 32 bits hold."""
    newer_stamp: bool
    """Its stamp is later than that of the last message passed on."""
    sent_later: bool
    """The phone that relayed it says that it did so well after the last message."""
    renumbered: bool
    """Its key is not beyond the first of the sequence, but its stamp is later."""
    in_gap: bool
    """Its key is one that the sequence skipped."""
    among_remembered: bool
    """Its key is beyond the oldest that is remembered."""
    forgotten: bool
    """Its key may belong to the part of the sequence that is too old to be remembered."""
    after_silence: bool
    """Nothing has been passed on for some seconds."""
    persistent: bool
    """Messages have come from behind for some seconds at a live pace. Repeats come in a rush."""
    suspects: int
    """How many suspects are held."""


class Case(NamedTuple):
    """One row of the table."""

    case: str
    applies: Callable[[Facts], object]
    verdict: Verdict


_SUSPECTS_TO_RESTART = 3

# fmt: off
_BY_SENDER: dict[Sends, tuple[Case, ...]] = {
    "stamp": (
        Case("a phone relays new values from a sensor whose clock was reset",
             lambda m: m.sent_later and not m.same_values, "restart"),
        Case("a stamp comes again",
             lambda m: m.known_key or m.last_key, "repeat"),
        Case("several stamps fall among those remembered, and match none",
             lambda m: m.suspects >= _SUSPECTS_TO_RESTART and m.among_remembered and not m.in_gap,
             "restart"),
    ),
    "number": (
        Case("the broker sends a numbered message again",
             lambda m: m.redelivered, "drop"),
        Case("the counter wraps",
             lambda m: m.counter_wraps, "wrap"),
        Case("the counter starts again, with other values",
             lambda m: m.known_key and not m.same_values and m.counter_start and not m.last_key,
             "restart"),
        Case("a number comes again, with other values",
             lambda m: m.known_key and not m.same_values, "suspect"),
        Case("a number and its values come again, after suspects",
             lambda m: m.same_values and m.suspects, "suspect"),
        Case("the counter starts again after a silence, with the same values",
             lambda m: m.same_values and m.counter_start and m.after_silence, "suspect"),
        Case("a number and its values come again",
             lambda m: m.same_values, "drop"),
    ),
    "both": (
        Case("a number and its stamp come again",
             lambda m: m.same_stamp, "repeat"),
        Case("the counter wraps, and the clock goes on",
             lambda m: m.counter_wraps and m.newer_stamp, "wrap"),
        Case("a recording is played again",
             lambda m: m.known_key and m.played, "restart"),
        Case("the first number and its values come again, with a fresh stamp",
             lambda m: m.same_values and m.counter_start and not m.suspects, "suspect"),
        Case("a later number and its values come again, with a fresh stamp",
             lambda m: m.same_values and not m.suspects, "drop"),
        Case("the number never changes, and the clock goes on",
             lambda m: m.last_key and m.newer_stamp and not m.suspects, "new"),
        Case("the number goes back, and the clock goes on",
             lambda m: m.newer_stamp and not m.in_gap, "restart"),
        Case("the number goes back to its first, and the clock goes back less far",
             lambda m: m.renumbered, "restart"),
        Case("the counter and the clock both start again",
             lambda m: m.known_key and m.counter_start, "restart"),
        Case("a number comes again with another stamp, after suspects",
             lambda m: m.known_key and m.suspects, "restart"),
    ),
}
_FOR_ANY_SENDER = (
    Case("the broker sends again what is not remembered",
         lambda m: m.redelivered, "drop"),
    Case("it was skipped, or is too old to be remembered",
         lambda m: (m.in_gap or m.forgotten) and not m.persistent, "late"),
    Case("nothing tells",
         lambda m: True, "suspect"),
)
# fmt: on

CASES = {sends: (*cases, *_FOR_ANY_SENDER) for sends, cases in _BY_SENDER.items()}
"""The rows for each sort of sender, in the order in which they are tried."""


def case_for(facts: Facts) -> Case:
    """The first row of the table that applies."""
    return next(case for case in CASES[facts.sends] if case.applies(facts))
