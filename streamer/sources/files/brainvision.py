"""BrainVision recordings through MNE, which is given a copy of those that it cannot read."""

import re
import shutil
from pathlib import Path

import numpy as np

from streamer.sources.files.mne_formats import call, library, raw_contents
from streamer.sources.files.recording import Contents
from streamer.sources.files.selection import MOST_SIGNALS
from streamer.sources.files.source import Source


def read(source: Source) -> Contents:
    if (path := source.path) is None or path.suffix not in (".vhdr", ".ahdr"):
        raise source.error("a BrainVision header is read by its path, which must end in .vhdr.")
    header = source.head.decode("latin-1")
    count = _field(header, "NumberOfChannels")
    if not re.fullmatch("[0-9]{1,6}", count) or int(count) > MOST_SIGNALS:
        raise source.error(f"its header must give at most {MOST_SIGNALS} channels. Copy it again.")
    if (_field(header, "DataFormat"), _field(header, "DataOrientation")) == ("ASCII", "VECTORIZED"):
        path = call(source, _as_binary, source, path, header, int(count))
    raw = call(source, library().io.read_raw_brainvision, path, verbose="critical")
    if raw.info["meas_date"]:
        source.note_no_zone()
    units = [
        (raw._orig_units.get(channel["ch_name"], "").replace("n/a", ""), channel["range"])
        for channel in raw.info["chs"]
    ]
    return raw_contents(source, raw, "BrainVision", units, typed=False)


def _field(header: str, key: str) -> str:
    found = re.search(rf"^{key}\s*=(.*)", header, re.I | re.M)
    return found[1].strip() if found else ""


def _as_binary(source: Source, path: Path, header: str, count: int) -> Path:
    """A copy of a recording that is text with a line for each channel. Returns its header."""
    data, marks = (Path(_field(header, key)).name for key in ("DataFile", "MarkerFile"))
    data, marks = (name.encode("latin-1").decode(errors="replace") for name in (data, marks))
    text = path.with_name(data).read_text("latin-1")
    text = text.replace(_field(header, "DecimalSymbol") or ".", ".")
    lines, columns = (int(_field(header, key) or 0) for key in ("SkipLines", "SkipColumns"))
    rows = [line.split()[columns:] for line in text.splitlines()[lines:] if line.strip()]
    if len(rows) != count:
        raise ValueError(f"{data} has {len(rows)} lines for {count} channels")
    folder = source.scratch_folder()
    np.array(rows, "<f4").tofile(folder / "copy.eeg")
    if marks:
        shutil.copyfile(path.with_name(marks), folder / "copy.vmrk")
    for key, value in (
        ("DataFile", "copy.eeg"),
        ("MarkerFile", marks and "copy.vmrk"),
        ("DataFormat", "BINARY"),
    ):
        header = re.sub(rf"(?im)^{key}\s*=.*", f"{key}={value}", header)
    binary = "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[ASCII Infos]"
    (folder / "copy.vhdr").write_text(header.replace("[ASCII Infos]", binary), "latin-1")
    return folder / "copy.vhdr"
