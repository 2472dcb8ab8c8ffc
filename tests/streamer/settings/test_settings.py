import re
import tomllib

import pytest

from streamer.core.errors import UserError
from streamer.settings import Settings
from streamer.settings.loading import load_settings
from streamer.settings.template import template


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[sesion]", "sesion: unknown key (the nearest valid one is 'session')"),
        (
            "[[lsl]]\n[[lsl]]\nnmae = 'x'",
            "lsl[2].nmae: unknown key (the nearest valid one is 'name')",
        ),
        ("[outputs.webhook]\nurl = 'http://127.0.0.1/'\ntimeot = 1", "is 'timeout'"),
        ("[[lsl]]\nkind = 'egg'", "lsl[1].kind: use one of"),
        ("[kinds.ecgs]", "the nearest is 'ecg'"),
        ("[lsl]\nname = 'x'", "[[lsl]]"),
        ("session = 'x'", "[session]"),
        ("[[mqtt]]", "mqtt[1].url: this key is required"),
        ("[monitor]\nstall_seconds = -1", "monitor.stall_seconds: should be greater than 0"),
        ("[monitor]\nstall_seconds = nan", "monitor.stall_seconds"),
        ("[monitor\n", "line 1"),
    ],
)
def test_a_bad_setting_is_named_in_one_line(tmp_path, text, words):
    path = tmp_path / "c.toml"
    path.write_text(text)
    with pytest.raises(UserError) as raised:
        load_settings(path)
    assert words in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "[[mqtt]]\nurl = 'mqtt://127.0.0.1'\npassword = 'hunter2'",
        "[[mqtt]]\nurl = 'mqtt://me:hunter2@127.0.0.1'",
        "[outputs.webhook]\nurl = 'http://me:hunter2@127.0.0.1/'",
    ],
)
def test_a_password_is_refused_without_being_repeated(tmp_path, text):
    path = tmp_path / "c.toml"
    path.write_text(text)
    with pytest.raises(UserError, match="_env") as raised:
        load_settings(path)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_configuration_can_be_saved_as_windows_editors_do(tmp_path, encoding):
    path = tmp_path / "c.toml"
    path.write_text("[[lsl]]\r\nname = 'Zoë'\r\n", encoding=encoding, newline="")
    assert load_settings(path).lsl[0].name == "Zoë"


def test_the_template_changes_nothing_and_shows_true_defaults():
    assert tomllib.loads(template()) == {}
    uncommented = re.sub(r"(?m)^# (?!.*= \.\.\.$)", "", template())
    tables = tomllib.loads(uncommented)
    assert set(tables) == set(Settings.model_fields)
    del tables["dashboard"]["users"]  # An entry of a list, which has no default.
    plain = {name: tables[name] for name in ("session", "monitor", "limits", "dashboard")}
    assert Settings.model_validate(plain) == Settings()


def test_every_key_in_the_template_is_explained():
    lines = template().splitlines()
    keys = [n for n, line in enumerate(lines) if re.match(r"# \S", line)]
    assert len(keys) > 50
    assert [lines[n] for n in keys if not lines[n - 1].startswith("## ")] == []


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000 + "]" * 5000, "a = " + "{b = " * 5000], ids=["lists", "tables"]
)
def test_deep_nesting_gets_a_remedy(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(UserError, match="too deeply"):
        load_settings(tmp_path / "deep.toml")
