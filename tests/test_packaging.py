"""An install that has only what the package ships, used from outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import ROOT, SAMPLES, missing
from tests.support.commands import records_in


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def from_wheel(folder):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def from_git(_):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        missing("this needs git, and a clone")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.timeout(600)
@pytest.mark.skipif(os.name == "nt", reason="the paths are those of a POSIX venv")
@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_it_runs_from_a_read_only_install(source, tmp_path):
    target, work = tmp_path / "venv", tmp_path / "work"
    venv.create(target)
    work.mkdir()
    (site,) = target.glob("lib/*/site-packages")
    # It borrows the dependencies. A path given in this way does not bring the checkout with it.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python, program = target / "bin" / "python", target / "bin" / "entropulse"
    options = (
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        "--no-compile",
    )
    call(python, "-m", "pip", "install", *options, source(tmp_path), cwd=work)
    assert call(python, "-c", "import streamer; print(streamer.__file__)", cwd=work).startswith(
        str(site)
    )
    # Root may write anywhere, but not even root can make a cache folder where a file stands.
    for folder in [path.parent for path in site.glob("**/__init__.py")]:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()
    here = {"cwd": work, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}

    demo = call(program, "demo", "--headless", "--port", "0", "--jsonl", "--duration", "12", **here)
    assert any(reading["ci"] for reading in records_in(demo, "reading"))
    assert "Medians" in call(program, "analyze", SAMPLES / "beats.csv", "--session", "s", **here)
    call(program, "report", "s", "report.html", **here)
    assert "<svg" in (work / "report.html").read_text("utf-8")
