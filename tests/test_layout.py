"""What import-linter cannot see of the layout."""

import re
from graphlib import TopologicalSorter

import grimp

from tests.support import ROOT

SQL = re.compile(r"\b(SELECT .*FROM|INSERT INTO|DELETE FROM|UPDATE \w+ SET|PRAGMA)\b|\.execute\(")


def test_sql_stays_in_the_session_package():
    sources = [
        p for name in ("entropulse", "dashboards", "streamer") for p in (ROOT / name).rglob("*.py")
    ]
    holders = {
        path.relative_to(ROOT).parts[:2] for path in sources if SQL.search(path.read_text("utf-8"))
    }
    assert holders == {("streamer", "session")}


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions count, and so do those for annotations alone."""
    graph = grimp.build_graph("entropulse", "dashboards", "streamer", "algorithms", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "algorithms.plots" in imports["algorithms.results"]
    TopologicalSorter(imports).prepare()  # Its error lists the modules of a circle.
