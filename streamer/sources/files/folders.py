"""Finds the recordings in a folder, among their sidecars and whatever else it holds."""

import os
import re
from pathlib import Path

from streamer.sources.files.formats import header_of

_OTHER_SUFFIXES = frozenset(
    """.json .toml .yaml .yml .ini .cfg .md .rst .log .html .htm .pdf .doc .docx .ppt .pptx .png
    .jpg .jpeg .gif .svg .tif .tiff .py .pyc .ipynb .m .r .sh .bat .lock .bak .tmp .xws .nii
    .bval .bvec .md5 .sha256""".split()  # noqa: SIM905
)
_OTHER_NAMES = re.compile(
    r"(readme|licen[cs]e|copying|changes|changelog|citation|authors|(sha|md)\d+sums)\b.*"
    r"|records|annotators|makefile|thumbs\.db|~\$.*|.*-(wal|shm|journal)|.*\.nii\.gz"
    r"|.*\.entropulse-(alerts|lock)"
    r"|(.*_)?(participants|scans|sessions|events|channels|electrodes)\.tsv",
    re.I,
)
_EMPATICA_EXTRAS = ("info.txt", "tags.csv", "ACC.csv", "TEMP.csv")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".edf", ".bdf", ".xlsx", ".entropulse")


def recordings_in(folder: Path) -> list[Path]:
    """One path for each recording in a folder and the folders below it, sorted.

    Hidden files, documents, figures, sidecars and the data files of a header are left out. Only
    names and WFDB headers are looked at, so a damaged recording is listed.
    """
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        found += [Path(parent, name) for name in folders if name.endswith(".mff")]
        folders[:] = [name for name in folders if not name.endswith(".mff")]
        paths = [Path(parent, name) for name in names if not name.startswith(".")]
        parts = {part for path in paths if path.suffix == ".hea" for part in _named_in(path)}
        if "BVP.csv" in names:
            parts.update(_EMPATICA_EXTRAS)
        found += [path for path in paths if path.name not in parts and _is_recording(path)]
    return sorted(found)


def _is_recording(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in _OTHER_SUFFIXES or _OTHER_NAMES.fullmatch(path.name):
        return False
    if header := header_of(path):
        return header == path
    if path.with_suffix(".hea").is_file():  # Annotations may have any extension.
        return suffix in _TABLE_SUFFIXES
    split = re.fullmatch(r"(.*)-\d+\.fif", path.name)  # MNE continues a long file in further ones.
    return not (split and path.with_name(f"{split[1]}.fif").is_file())


def _named_in(header: Path) -> set[str]:
    """The names of the signal files, or of the segments' headers, of a WFDB record."""
    try:
        lines = header.read_text("latin-1").splitlines()
    except OSError:
        return set()
    firsts = [line.split()[0] for line in lines if line.strip() and line.strip()[0] != "#"]
    return {name + ending for name in firsts[1:] for ending in ("", ".hea")} - {header.name}
