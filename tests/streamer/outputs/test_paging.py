"""Pages and refusals, against real receivers on loopback."""

import logging

import pytest

from streamer.core.events import Command
from streamer.core.records import as_dict
from streamer.outputs import courier
from streamer.outputs.paging.event import PagedEvent, concerns
from streamer.session.reader import Session
from streamer.settings.outputs import NotifySettings
from tests.streamer.outputs.test_delivery import steps
from tests.support import wait_for
from tests.support.receivers import MailServer, Webhook
from tests.support.sessions import alert

ANY = "json://127.0.0.1"


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def pages_for(story, **settings):
    """`story` is "TIME ALERT STATE PRIORITY, ...". Gives the time and priority of each page."""
    receiver, event, pages = NotifySettings(url=ANY, **settings), PagedEvent(), []
    moments = [moment.split() for moment in story.split(", ")]
    for now in range(300):
        for _, id, state, priority in (moment for moment in moments if moment[0] == str(now)):
            event.follow(as_dict(alert(id, state=state, priority=priority)), receiver, now)
        event.fall_due(receiver, now)
        if event.owed:
            pages.append(f"{now} {event.owed['priority']}")
            event.settle()
    return ", ".join(pages)


@pytest.mark.parametrize(
    ("story", "at_once", "after_a_minute"),
    [
        ("0 a raised low, 5 b raised low, 9 a raised low", "0 low", "60 low"),
        ("0 a raised low, 5 b raised high, 9 a raised high", "0 low, 5 high", "60 high"),
        ("0 a raised low, 90 a raised high", "0 low, 90 high", "60 low, 90 high"),
        ("0 a raised high, 59 a acknowledged high, 70 b raised high", "0 high", ""),
        ("0 a raised low, 1 b raised high, 9 a acknowledged low", "0 low, 1 high", ""),
        ("0 a raised low, 9 a acknowledged low, 90 a raised high", "0 low, 90 high", "150 high"),
        ("0 a raised low, 9 a silenced low, 100 a raised low", "0 low", "160 low"),
        ("0 a raised low, 0 a cleared low, 5 b raised low, 59 b cleared low", "0 low", ""),
        ("0 a raised high, 1 b raised low, 9 a cleared high", "0 high", "60 low"),
        ("0 a acknowledged high, 9 a cleared high", "", ""),
    ],
)
def test_when_an_event_pages(story, at_once, after_a_minute):
    assert (pages_for(story), pages_for(story, after=60)) == (at_once, after_a_minute)


def test_filters():
    story = "0 a raised medium, 100 a raised high"
    assert pages_for(story, min_priority="high") == "100 high"
    assert pages_for(story, min_priority="high", after=60) == "160 high"
    alerts = [as_dict(alert(subject=name)) for name in ("ICU-1", "bed1", "bed10", "")]
    alerts += [
        as_dict(alert(class_="technical")),
        alerts[1] | {"subject": "bed1 (b)", "shard": "b"},
    ]

    def taken(**settings):
        return [int(concerns(NotifySettings(url=ANY, **settings), each)) for each in alerts]

    assert taken() == [1, 1, 1, 1, 1, 1]
    assert taken(subjects=["icu-*", "bed1"], classes=["physiological"]) == [1, 1, 0, 0, 0, 1]
    assert taken(subjects=["", "bed1 (b)"]) == [0, 0, 0, 1, 0, 1]


def audit(monitor):
    monitor.recorder.flush(30)
    with Session(monitor.path) as session:
        return [tuple(row) for row in session.db.execute("SELECT action, subject FROM audit")]


def test_pages_wait_out_an_outage_and_a_restart(run, keep, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)  # As a program that logs everything would.
    monkeypatch.setattr(logging.getLogger("apprise"), "handlers", [logging.NullHandler()])
    pager, second = keep(Webhook()), keep(Webhook())
    pager.status = second.status = 503
    notify = [{"url": pager.apprise}, {"url": second.apprise, "after": 0.01, "name": "doctor"}]
    first = run(notify=notify)
    first.emit(alert("a", priority="high"), alert("b", subject="bed2", priority="low"))
    first.emit(alert("c", subject="bed3"))
    wait_for(lambda: all(each.failure and each.pending == 3 for each in first.outputs))
    assert (
        "notify doctor (JSON) did not take an alert (HTTP status 503)" in first.outputs[1].failure
    )
    first.emit(alert("a", 2, "cleared"), alert("c", 2, "acknowledged", "bed3"))
    first.close()

    pager.status = second.status = 200
    again = run(notify=notify)
    wait_for(lambda: len(audit(again)) == 5)
    again.close()
    assert [(page["title"], page["message"].split("\n")[2:]) for page in pager.accepted] == [
        ("MEDIUM, bed3: Complexity index is low", ["It has since been answered."]),
        ("LOW, bed2: Complexity index is low", []),
        ("HIGH, bed1: Complexity index is low", ["It has since ended."]),
    ]
    assert [page["title"][:9] for page in second.accepted] == ["LOW, bed2", "HIGH, bed"]
    assert "Paged notify 1 about bed3 (medium)." in caplog.text
    assert "s3cret" not in caplog.text


def test_a_page_is_plain_and_names_a_person_only_if_asked(run, keep):
    mail, asked = keep(MailServer()), keep(Webhook())
    asked.status = 503
    monitor = run(notify=[{"url": mail.apprise}, {"url": asked.apprise, "display_names": True}])
    monitor.outputs[0].dashboard = "https://ward.example/icu"
    bed = "<b>&1\r\nBcc: x@example.org"

    def name(person):
        return Command("configure", bed, changes={"display_name": person})

    monitor.emit(alert(subject=bed, title="Fast heart rate"), events=[name("Jane Roe")])
    (message,) = wait_for(lambda: mail.mails)
    assert message["Subject"] == "MEDIUM, <b>&1 Bcc: x@example.org: Fast heart rate"
    assert (message.get_content_type(), message["Bcc"]) == ("text/plain", None)
    first, _, link = message.get_content().splitlines()
    assert first == "The index fell."
    query = "alert=a1&subject=%3Cb%3E%261%0D%0ABcc%3A%20x%40example.org"
    assert link == f"https://ward.example/icu/onset?{query}"

    monitor.emit(events=[Command("discharge", bed)])
    monitor.recorder.flush(30)
    monitor.emit(events=[name("The next person")])
    monitor.recorder.flush(30)
    asked.status = 200
    assert wait_for(lambda: asked.accepted)[0]["title"].startswith("MEDIUM, Jane Roe (<b>")


def test_mail_that_reaches_some_is_not_sent_to_them_again(run, keep):
    mail = keep(MailServer())
    mail.reply = "451 Try later"
    monitor = run(notify=[{"url": mail.apprise.replace("org&mode", "org,nobody@example.org&mode")}])
    monitor.emit(alert())
    (output,) = monitor.outputs
    assert "mail reply" in wait_for(lambda: output.failure)
    mail.reply = "250 OK"
    assert "only some of the recipients" in wait_for(lambda: output.notice)
    wait_for(lambda: not output.pending)
    assert len(mail.mails) == 1


@pytest.fixture(params=["webhook", "notify"])
def receiving(request, run, keep):
    """A receiver, and what starts a monitor that sends to it."""
    hook = keep(Webhook())
    table = {"url": hook.url} if request.param == "webhook" else [{"url": hook.apprise}]
    return hook, lambda: run(**{request.param: table})


def test_a_refused_record_is_set_aside(receiving, caplog):
    hook, start = receiving
    hook.status = lambda body: 422 if "bed1" in str(body) else 200
    monitor = start()
    (output,) = monitor.outputs
    monitor.emit(alert("a"), alert("b", subject="bed2"))
    wait_for(lambda: hook.accepted and not output.pending)
    assert "An alert of bed1 was set aside" in output.notice
    assert "HTTP status 422" in caplog.text
    assert (output.dropped, output.failure, audit(monitor)[0]) == (1, None, ("set aside", "bed1"))
    monitor.close()

    start().emit(alert("c", subject="bed3"))
    wait_for(lambda: len(hook.accepted) == 2)
    assert len(hook.attempts) == 3


def test_retry_after_is_honoured(receiving):
    hook, start = receiving
    hook.status, hook.retry_after = lambda _: 200 if hook.attempts else 429, "2"
    start().emit(alert("a"), alert("b", subject="bed2"))
    wait_for(lambda: len(hook.accepted) == 2)
    assert hook.attempts[1] - hook.attempts[0] >= 2
    assert "bed1" in str(hook.accepted[0])


def test_a_record_that_always_fails_is_passed_and_at_last_set_aside(receiving, monkeypatch):
    monkeypatch.setattr(courier, "RETRY_SECONDS", [0.01])
    hook, start = receiving
    hook.status = lambda body: 500 if "bed1" in str(body) else 200
    monitor = start()
    (output,) = monitor.outputs
    monitor.emit(alert("a"), alert("b", subject="bed2"))
    wait_for(lambda: hook.accepted and len(hook.attempts) > courier.MOST_OVERTAKEN + 10)
    assert (output.pending, output.dropped) == (1, 0)  # Time alone gives nothing up.
    assert "500" in output.failure
    monitor.emit(*(alert(f"c{n}", subject="bed2") for n in range(25)))
    # The receiver notes a message before it answers, so the last may still be pending.
    wait_for(lambda: len(hook.accepted) == 26 and not (output.failure or output.pending))
    assert output.dropped == 1


def test_a_webhook_that_refuses_everything_loses_nothing_and_keeps_order(run, keep, monkeypatch):
    monkeypatch.setattr(courier, "RETRY_SECONDS", [0.01])
    hook = keep(Webhook())
    hook.status = 401
    monitor = run(webhook={"url": hook.url})
    sent = [alert(id, step) for step in (1, 2) for id in "abcde"]
    monitor.emit(*sent)
    wait_for(lambda: len(hook.attempts) > 3 * courier.MOST_OVERTAKEN)
    hook.status = lambda body: 200 if hook.accepted or body["id"] == "a" else 401
    wait_for(lambda: len(hook.accepted) == 10 and not monitor.outputs[0].failure)
    assert steps(hook.accepted) == [(each.id, each.step) for each in sent]
