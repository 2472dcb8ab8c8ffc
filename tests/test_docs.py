"""The manual's examples run, and what it points to exists."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest
import typer

from entropulse._commands import app
from streamer.settings import Settings
from streamer.settings.loading import tables_in, validate
from tests.support import ROOT
from tests.support.commands import entropulse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def command_lines(page):
    lines = [
        line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines()
    ]
    found = (
        re.search(r"(?:^|[ /])entropulse ([a-z-].*)", line) for line in lines if "sudo" not in line
    )
    return [
        shlex.split(re.split(r" [|>&]", match[1])[0], comments=True) for match in found if match
    ]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", pages_with("toml"))
def test_configurations_are_valid(page):
    for block in blocks(page, "toml"):
        assert validate(
            Settings, tomllib.loads(block), page.name, ROOT / "examples"
        ).model_fields_set


def test_every_command_line_parses():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for line in command_lines(page)]
    assert {line[0] for line in lines} >= set(commands)
    for name, *arguments in lines:
        commands[name].make_context(name, arguments)


def test_the_first_steps_run_as_written(tmp_path):
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    offline = ("analyze", "export", "report", "init", "check")
    lines = [line for line in command_lines(ROOT / "docs/getting-started.md") if line[0] in offline]
    assert {line[0] for line in lines} == set(offline)
    for line in lines:
        entropulse(*line, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def keys_of(model):
    for name, field in model.model_fields.items():
        yield name
        for table in tables_in(field.annotation):
            yield from keys_of(table)


def test_every_setting_is_in_the_manual():
    manual = " ".join(page.read_text("utf-8") for page in PAGES)
    code = " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", manual))
    assert set(keys_of(Settings)) - set(re.findall(r"\w+", code)) == set()
