"""Finds the measures that a configuration names, and checks that they suit their places."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path

from streamer.measures import BUILT_IN, Measure, plugins
from streamer.measures.declaration import DECLARED
from streamer.settings.alerts import Rule
from streamer.settings.analysis import AnalysisSettings


def own_measures(
    kinds: Mapping[str, AnalysisSettings],
    channels: Sequence[AnalysisSettings],
    rules: Sequence[Rule],
    files: list[str],
    folder: Path | None = None,
    stored: Mapping[str, Measure] | None = None,
) -> dict[str, Measure]:
    """The user's measures among those that the settings name. ValueError if one is amiss.

    Code is loaded only for a user's configuration, which has a `folder`. Settings from a session
    file come with that file's `stored` descriptions instead, and are never refused.
    """
    places: dict[str, tuple[list[str] | None, str | None]] = {
        f"kinds.{kind}.measures": (t.measures, kind) for kind, t in kinds.items()
    }
    for i, entry in enumerate(channels, 1):
        places[f"channels[{i}].measures"] = entry.measures, None
    for i, rule in enumerate(rules, 1):
        places[f"alerts.rules[{i}].metric"] = [rule.metric], None
    named = [(key, name, kind) for key, (names, kind) in places.items() for name in names or ()]
    own = dict.fromkeys(name for _, name, _ in named if name not in BUILT_IN)
    if stored is not None:
        return {name: found for name in own if (found := DECLARED.get(name) or stored.get(name))}
    in_files = _in_files(files, folder) if folder else {}
    is_missing = own.keys() - in_files.keys() - DECLARED.keys()
    failures = plugins.load_installed() if folder and is_missing else []
    known = DECLARED | in_files
    for key, name, kind in named:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
            advice = f"the nearest is '{nearest}'; for one of your own, list its file in plugins"
            raise ValueError(f"{key}: no such measure ({'; '.join([advice, *failures])})")
        if kind and kind not in known[name].kinds:
            owners = ", ".join(known[name].kinds) or "whole subjects"
            raise ValueError(f"{key}: {name} is a measure of {owners}. Take it out here")
    for i, rule in enumerate(rules, 1):
        if (rule.drop or rule.rise) and not known[rule.metric].baseline:
            raise ValueError(
                f"alerts.rules[{i}]: {rule.metric} has no baseline: use above or below"
            )
    return {name: known[name] for name in own}


def _in_files(paths: list[str], folder: Path) -> dict[str, Measure]:
    measures: dict[str, Measure] = {}
    for path in dict.fromkeys(paths):
        try:
            found = plugins.load_file(folder / Path(path).expanduser())
        except ValueError as error:
            raise ValueError(f"plugins: {error}") from None
        if twice := found.keys() & measures.keys():
            raise ValueError(f"plugins: two files declare {min(twice)}. Rename one of the two")
        measures |= found
    return measures
