"""The manual's tutorials and examples run, its reference is current, and its links hold."""

import re
import shlex
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import typer

from docs.reference import generate
from entropulse._commands import app
from streamer.settings import Settings
from streamer.settings.loading import tables_in, validate
from tests.support import ROOT, SAMPLES
from tests.support.commands import entropulse, records_in, unique

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
LAB = DOCS / "lab.md"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def pages_with(language, but=None):
    pages = [page for page in PAGES if page != but and blocks(page, language)]
    return [pytest.param(page, id=page.name) for page in pages]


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


def python(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", pages_with("python", but=LAB))
def test_python_examples_run(page, tmp_path):
    python("\n".join(blocks(page, "python")), tmp_path)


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
    pages = (DOCS / "getting-started.md", DOCS / "configuration.md")
    lines = [line for page in pages for line in command_lines(page) if line[0] in offline]
    assert {line[0] for line in lines} == set(offline)
    for line in lines:
        entropulse(*line, cwd=tmp_path)


def test_the_first_study_finds_what_its_tutorial_says(tmp_path):
    python(blocks(DOCS / "research.md", "python")[0], tmp_path)
    entropulse(*command_lines(DOCS / "research.md")[0], "--contrasts", "found.csv", cwd=tmp_path)
    found = pd.read_csv(tmp_path / "found.csv").query("significant")
    assert found[["measure", "among", "higher"]].values.tolist() == [["ci", "task", "control"]]
    assert "<svg" in (tmp_path / "report.html").read_text("utf-8")
    assert list((tmp_path / "figures").glob("contrast-*.pdf"))


def test_the_lab_session_goes_from_a_device_to_mne(start, tmp_path):
    """As written, but shorter, and with names that no other test's streams have."""
    changes = {name: unique(name) for name in ("Muse", "experiment", "p01")}
    changes |= {"range(30)": "range(6)", "tmax=20": "tmax=2"}

    def ours(text):
        return re.sub("|".join(map(re.escape, changes)), lambda match: changes[match[0]], text)

    feedback, in_mne = map(ours, blocks(LAB, "python"))
    run, *exports = ([ours(word) for word in line] for line in command_lines(LAB)[:3])
    (tmp_path / "lab.toml").write_text(ours(blocks(LAB, "toml")[0]), "utf-8")
    headband = (ROOT / "examples" / "simulated_muse.py").read_text("utf-8")
    start("-c", ours(headband), program=[sys.executable])
    monitor = start(*run, "--headless", "--port", 0, "--jsonl")
    monitor.until(lambda: any(r["sampen"] for r in monitor.records("reading")), "an entropy")

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", feedback], **pipes) as script:
        try:
            monitor.says(f"Following the LSL stream .?{changes['experiment']}")
            before = len(monitor.records("reading"))  # It says so just before it connects.
            monitor.until(lambda: len(monitor.records("reading")) > before + 8, "later readings")
            bars = script.communicate("\n", timeout=90)[0]
        finally:
            script.kill()
    assert set(re.findall(r"eyes (\w+) +\d\.\d\d #+", bars)) == {"open", "closed"}
    monitor.stop()

    for line in exports:
        entropulse(*line, cwd=tmp_path)
    alpha = dict(re.findall(r"Alpha with eyes (\w+): (\d+)", python(in_mne, tmp_path)))
    assert int(alpha["closed"]) > 2 * int(alpha["open"])


def test_the_ward_tutorial_explains_every_default_rule():
    """Its one command, the demo, runs in tests/entropulse/test_live.py."""
    page = (DOCS / "ward.md").read_text("utf-8").lower()
    rows = [set(re.findall(r"\w+", line)) for line in page.splitlines() if line.startswith("|")]
    titles = {row[1].lower().split(" in ")[0] for row in generate.rule_rows()}
    assert [title for title in titles if not any(set(title.split()) <= row for row in rows)] == []


def without_code(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", without_code(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each, but for those to the web."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", without_code(page))
    return [((page.parent / (path or page.name)).resolve(), anchor) for path, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ] == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) - {path for path, _ in links(PAGES[0])} == set()


def test_the_reference_is_current():
    stale = [
        path.name for path, text in generate.pages().items() if path.read_text("utf-8") != text
    ]
    assert stale == [], "run: make reference"


def keys_of(model):
    for name, field in model.model_fields.items():
        yield name
        for table in tables_in(field.annotation):
            yield from keys_of(table)


def names_in(page):
    code = re.findall(r"`[^`]+`", (DOCS / "reference" / page).read_text("utf-8"))
    return set(re.findall(r"\w+", " ".join(code)))


def test_every_setting_is_in_the_reference():
    assert set(keys_of(Settings)) - names_in("settings.md") == set()


def test_every_field_that_is_sent_is_in_the_reference():
    """A reading also has fields that the pipeline adds by name."""
    files = ("beats.csv", "beats_beatscope.Txt", "ecg_labchart.txt", "field/eeg_mains_hum.edf")
    runs = (entropulse("analyze", SAMPLES / name, "--jsonl", "--beats") for name in files)
    sent = {key for done in runs for record in records_in(done.stdout) for key in record}
    assert {"ci_baseline", "brs_lf_coherence", "mains", "interval"} <= sent
    sent = {re.sub(r"_(baseline|low|high)$", "", key) for key in sent}
    assert sent - names_in("fields.md") - names_in("measures.md") == set()
