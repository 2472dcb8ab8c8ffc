"""A user's own module with the name of one of our packages."""

import os
import subprocess
import sys

import pytest

from tests.support import SAMPLES
from tests.support.commands import entropulse, refusal

NAMES = ("algorithms", "streamer", "dashboards")
USERS_CODE = "raise SystemExit('the wrong module was run')"


@pytest.fixture
def crowded(tmp_path):
    folder = tmp_path / "crowded"
    folder.mkdir()
    for name in NAMES:
        (folder / f"{name}.py").write_text(USERS_CODE)
    return folder


def run(folder, code, cwd=None):
    (folder / "script.py").write_text(f"import entropulse as ep\n{code}")
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("algorithms.py", "from entropulse import modmse"),
        ("algorithms/__init__.py", "ep.analyze"),
        ("streamer.py", "ep.measure"),
    ],
)
def test_the_library_names_what_hides_a_package_and_the_remedy(tmp_path, file, code):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(USERS_CODE)
    error = run(tmp_path, code).stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: {tmp_path / file.split('/')[0]} hides")
    assert "Rename it" in error


def test_a_name_that_is_not_needed_and_a_folder_that_is_no_package_do_no_harm(crowded):
    (crowded / "algorithms.py").unlink()
    (crowded / "algorithms").mkdir()
    done = run(crowded, "print(len(ep.white_noise(3)))")
    assert done.stdout == "3\n", done.stderr


def test_the_command_and_its_workers_run_in_such_a_folder(crowded):
    for name in "ab":
        (crowded / f"{name}.csv").write_bytes((SAMPLES / "beats.csv").read_bytes())
    entropulse("study", "a.csv", "b.csv", "--jobs", 2, "--out", "table.csv", cwd=crowded)
    assert len((crowded / "table.csv").read_text("utf-8").splitlines()) >= 3


def test_the_command_refuses_in_one_line_what_it_cannot_avoid(crowded):
    line = refusal("--version", cwd=crowded.parent, env=os.environ | {"PYTHONPATH": str(crowded)})
    assert line.startswith(f"{crowded / 'algorithms.py'} hides")
