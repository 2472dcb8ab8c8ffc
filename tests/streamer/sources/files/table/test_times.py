"""Time columns, in each of their spellings."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamer.core.errors import UserError
from tests.support.recordings import RR

TIMES = np.cumsum(RR[:100]) / 1000
START = datetime(2024, 1, 31, 23, 59, 30, tzinfo=UTC)


def table(spell, title="time", start=START, times=TIMES):
    stamps = (spell(start + timedelta(seconds=t)) for t in times)
    return f"{title};rr\n" + "".join(f"{s};{v:.0f}\n" for s, v in zip(stamps, RR, strict=False))


def formatted(form):
    return lambda moment: moment.strftime(form)


DATED = {
    "ISO": datetime.isoformat,
    "ISO with an offset": lambda m: m.astimezone(timezone(timedelta(hours=-5.5))).isoformat(),
    "ISO with Z": formatted("%Y-%m-%dT%H:%M:%S.%fZ"),
    "ISO without a zone": formatted("%Y-%m-%d %H:%M:%S.%f"),
    "German": formatted("%d.%m.%Y %H:%M:%S,%f"),
    "British": formatted("%d/%m/%Y %H:%M:%S.%f"),
    "American": formatted("%m/%d/%y %I:%M:%S.%f %p"),
    "named month": formatted("%d %b %Y %H:%M:%S.%f"),
    "Unix s": lambda moment: f"{moment.timestamp():.3f}",
    "Unix ms": lambda moment: round(moment.timestamp() * 1000),
    "Unix ns": lambda moment: round(moment.timestamp() * 1000) * 10**6,
}


@pytest.mark.parametrize("spelling", DATED)
def test_dated_stamps_give_the_origin(spelling, read_text):
    whole = read_text(table(DATED[spelling]))
    assert_allclose(whole.only.times, TIMES, atol=2e-6)
    assert (whole.origin, whole.only.gaps) == (pytest.approx(START.timestamp(), abs=1e-5), [])


def test_a_spreadsheets_days(read_text):
    whole = read_text(table(lambda moment: f"{moment.timestamp() / 86_400 + 25_569:.10f}"))
    assert_allclose(whole.only.times, TIMES, atol=1e-4)
    assert whole.origin == pytest.approx(START.timestamp(), abs=1e-4)


def test_resampled_intervals_are_read_only_on_request(read_text):
    content = table(datetime.isoformat, times=np.arange(99) / 4)
    with pytest.raises(UserError, match=r"add up to 3\d\d% .* --kind series"):
        read_text(content)
    assert "4 values a second" in read_text(content, kind="rr").notes


def test_a_date_may_have_its_own_column(read_text):
    whole = read_text(table(formatted("%Y-%m-%d;%H:%M:%S.%f"), "date;time"))
    assert_allclose(whole.only.times, TIMES, atol=2e-6)
    assert whole.origin == START.timestamp()


@pytest.mark.parametrize("form", ["%H:%M:%S.%f", "%M:%S.%f", "%I:%M:%S,%f %p"])
def test_clock_times_pass_midnight(form, read_text):
    whole = read_text(table(formatted(form)))
    assert_allclose(whole.only.times, TIMES)
    assert (whole.origin, whole.only.gaps) == (None, [])


def test_a_date_that_may_be_either_is_not_guessed(read_text):
    start = datetime(2024, 2, 1, 10, tzinfo=UTC)
    content = table(formatted("%d/%m/%Y %H:%M:%S.%f"), start=start)
    whole = read_text(content)
    assert (whole.origin, "--date-order" in whole.notes) == (None, True)
    assert_allclose(whole.only.times, TIMES)
    assert read_text(content, date_order="dmy").origin == start.timestamp()
    assert read_text(content, date_order="mdy").origin == start.timestamp() - 30 * 86_400


@pytest.mark.parametrize("form", ["%H:%M:%S", "%Y-%m-%d %H:%M"])
def test_coarse_stamps_make_no_gaps_and_leave_beats_apart(form, read_text):
    track = read_text(table(formatted(form), times=np.cumsum(RR) / 1000)).only
    assert track.gaps == []
    assert_allclose(np.diff(track.times), RR[1:] / 1000, atol=0.1)


def test_beats_that_are_left_out_are_a_gap_but_a_bare_series_has_none(read_text):
    lines = table(datetime.isoformat).splitlines()
    content = "\n".join(lines[:41] + lines[44:])
    assert read_text(content).only.gaps == [(40, 3)]
    assert read_text(content, kind="series").only.gaps == []


def test_a_clock_that_is_set_back_is_a_gap(read_text):
    whole = read_text(table(datetime.isoformat, times=TIMES - 3600 * (np.arange(100) >= 60)))
    assert [at for at, _ in whole.only.gaps] == [60]
    assert whole.only.times[-1] == pytest.approx(TIMES[-1], abs=2)
    assert "step back 1 time(s)" in whole.notes


def test_a_waveform_whose_time_has_no_unit_must_be_settled(read_text):
    content = "time,ecg\n" + "".join(f"{4 * n},{n % 7}\n" for n in range(50))
    with pytest.raises(UserError, match="--time-unit"):
        read_text(content)
    for options in ({"time_unit": "ms"}, {"rate": 250}, {"rate": 250, "time_column": "none"}):
        assert read_text(content, **options)["ecg"].times[-1] == pytest.approx(0.196)


def test_the_finest_clock_keeps_time_and_the_dated_one_gives_the_origin(read_text):
    rows = "".join(
        f"{START + timedelta(seconds=n // 73 * 73 / 130):%Y-%m-%dT%H:%M:%S.%f};"
        f"{599616000000000000 + round(n * 1e9 / 129.9)};{n % 50}\n"
        for n in range(2000)
    )
    whole = read_text(f"Phone timestamp;sensor timestamp [ns];ecg [uV]\n{rows}")
    assert (whole.only.channel.rate, whole.only.channel.unit) == (130, "uV")
    assert whole.origin == pytest.approx(START.timestamp(), abs=1e-5)


def test_unnamed_columns_begin_with_the_time(read_text):
    whole = read_text("".join(f"{n / 360:.3f} {np.sin(n):.3f}\n" for n in range(3000)), kind="ecg")
    assert (whole["ch2"].channel.rate, whole["ch2"].gaps) == (360, [])


def test_stamps_that_disagree_with_the_rate_do_not_set_the_time(read_text):
    whole = read_text("t,ecg\n" + "".join(f"{n / 100},{n % 7}\n" for n in range(99)), rate=200)
    assert (whole.only.times[-1], "give 100 Hz, not 200 Hz" in whole.notes) == (0.49, True)


def test_values_with_no_time_are_a_second_apart(read_text):
    whole = read_text("sbp\n120\n130\n125\n")
    assert (whole.only.times.tolist(), "one second apart" in whole.notes) == ([1, 2, 3], True)
