"""The formats that libraries read for us, those that are only named, and finding recordings."""

import gzip
import io
import shutil
import struct
import sys
import zipfile
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb
from fitdecode.utils import compute_crc
from numpy.testing import assert_allclose, assert_array_equal

from streamer.core.errors import UserError
from streamer.sources.files import open_raw, open_stream, recordings_in, sampled
from streamer.sources.files.matlab import variable_contents
from streamer.sources.files.options import ReadOptions
from streamer.sources.files.source import Source
from tests.support.recordings import FIELD, NEW_YEAR, RR, Whole, read

WAVES = np.random.default_rng(0).normal(0, 20, (3, 1000))


def acq_bytes():
    """A file of AcqKnowledge 3.7: an ECG at 200 Hz, breathing at 100 Hz, and one marker."""
    graph = struct.pack("<hIihhhd", 0, 38, 2000, 2, 0, 0, 5.0).ljust(2000, b"\0")
    channels = b"".join(
        struct.pack("<ih40s22x20sidd142xh", 252, n, name, unit, count, 0.5, 0.0, divider)
        for n, (name, unit, count, divider) in enumerate(
            [(b"ECG100C", b"mV", 200, 1), (b"RSP100C", b"Volts", 100, 2)]
        )
    )
    ecg, breath = WAVES[0, :200].round(), WAVES[1, :100].round()
    samples = np.c_[ecg[::2], breath, ecg[1::2]].astype("<i2").tobytes()
    markers = struct.pack("<iiihhhh", 18, 1, 100, 0, 0, 0, 5) + b"stand\0"
    return graph + channels + struct.pack("<6h", 4, 0, 2, 2, 2, 2) + samples + markers


def fit_bytes(*messages):
    """Each message is a record's time in seconds, or a tuple with one interval in ms."""
    body = struct.pack("<BBBHB3B", 0x40, 0, 0, 20, 1, 253, 4, 0x86)
    body += struct.pack("<BBBHB3B", 0x41, 0, 0, 78, 1, 0, 4, 0x84)
    for message in messages:
        if isinstance(message, tuple):
            body += struct.pack("<BHH", 1, *message, 0xFFFF)
        else:
            body += struct.pack("<BI", 0, int(NEW_YEAR) - 631_065_600 + message)
    content = struct.pack("<BBHI4s", 12, 16, 100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


def mat_bytes(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def wav_bytes(samples, subtype="PCM_16"):
    soundfile.write(file := io.BytesIO(), samples, 256, subtype, format="WAV")
    return file.getvalue()


def xlsx_bytes(**sheets):
    def row(cells):
        text = '<c t="inlineStr"><is><t>{}</t></is></c>'
        forms = ((text if isinstance(c, str) else "<c><v>{}</v></c>").format(c) for c in cells)
        return f"<row>{''.join(forms)}</row>"

    names = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    links = "".join(
        f'<Relationship Id="{name}" Type="{kind}/worksheet" Target="worksheets/{name}.xml"/>'
        for name in sheets
    )
    with zipfile.ZipFile(FIELD / "rr.xlsx") as real, zipfile.ZipFile(io.BytesIO(), "w") as book:
        book.writestr("_rels/.rels", real.read("_rels/.rels"))
        workbook = f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>'
        book.writestr("xl/workbook.xml", workbook)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for name, rows in sheets.items():
            cells = rows if isinstance(rows, str) else "".join(map(row, rows))
            sheet = f"<worksheet><sheetData>{cells}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/{name}.xml", sheet)
        file = book.fp
    return file.getvalue()


@pytest.fixture
def raw():
    codes = np.zeros(1000)
    codes[300:310] = 4
    info = mne.create_info(["Fp1", "X1", "Chest", "STI 014"], 100, ["eeg", "eeg", "ecg", "stim"])
    raw = mne.io.RawArray(np.r_[WAVES * 1e-6, [codes]], info, first_samp=500, verbose="error")
    raw.set_meas_date(datetime.fromtimestamp(NEW_YEAR, UTC))
    return raw.set_annotations(mne.Annotations([2], [0], ["eyes closed"]))


def test_fif_and_raw_have_their_types_triggers_and_annotations(raw, tmp_path, monkeypatch):
    monkeypatch.setattr(sampled, "BLOCK_SAMPLES", 900)
    raw.save(path := tmp_path / "a_raw.fif.gz", fmt="double", verbose="error")
    for whole in (read(path), Whole(open_raw(raw))):
        assert whole.kinds == {"Fp1": "eeg", "X1": "eeg", "Chest": "ecg"}
        assert whole.markers == [(2, "eyes closed"), (3, "Trigger 4")]
        assert whole.origin == NEW_YEAR + 5
        assert_allclose(whole["Chest"].samples, WAVES[2] * 1e-6)


def test_brainvision_opens_by_any_of_its_files_with_bids_types(tmp_path):
    for path in FIELD.glob("brainvision.*"):
        content = path.read_bytes().replace(b"brainvision.", b"sub-1_task-a_eeg.")
        content += b"Mk9=Stimulus,S  7,251,1,0\n" if path.suffix == ".vmrk" else b""
        (tmp_path / f"sub-1_task-a_eeg{path.suffix}").write_bytes(content.replace(b"Oz", b"X9"))
    (tmp_path / "task-a_channels.tsv").write_text("name\ttype\nX9\tECG\n")
    for path in tmp_path.glob("sub-*"):
        whole = read(path)
        assert list(whole.kinds.values()) == ["eeg", "eeg", "eeg", "ecg"]
        assert (1, "Stimulus/S 7") in whole.markers
    (tmp_path / "sub-1_task-a_eeg.eeg").unlink()
    with pytest.raises(UserError, match=r"needs sub-1_task-a_eeg\.eeg"):
        read(tmp_path / "sub-1_task-a_eeg.vhdr")


@pytest.mark.parametrize("apart", [False, True])
def test_eeglab_is_read_as_mne_reads_it(apart, tmp_path):
    WAVES.T.astype("<f4").tofile(tmp_path / "a.fdt")
    eeg = {
        **{"nbchan": 3.0, "pnts": 1000.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0},
        "data": "a.fdt" if apart else WAVES.astype("f4"),
        "chanlocs": np.rec.fromarrays([["Cz", "E7", "VEOG"]], names=["labels"]),
        "event": np.rec.fromarrays([["go", "stop"], [101.0, 251.0]], names=["type", "latency"]),
    }
    (path := tmp_path / "a.set").write_bytes(mat_bytes(EEG=eeg) if apart else mat_bytes(**eeg))
    whole, expected = read(path), mne.io.read_raw_eeglab(path, verbose="error")
    assert whole.kinds == {"Cz": "eeg", "E7": "eeg", "VEOG": "signal"}
    assert_allclose([track.samples for track in whole.values()], expected.get_data() * 1e6)
    assert whole.markers == [(1, "go"), (2.5, "stop")]


def test_matlab_structures_and_exports(read_text):
    fields = {"trial": WAVES, "fsample": 100, "label": np.array(["Cz", "ECG", "Resp"], object)}
    assert read_text(mat_bytes(data=fields)).kinds == {"Cz": "eeg", "ECG": "ecg", "Resp": "resp"}
    biopac = {"data": WAVES[:2].T, "isi": 0.5, "isi_units": "ms", "units": ["mV   ", "Volts"]}
    track = read_text(mat_bytes(labels=["ECG100C", "RSP    "], **biopac))["RSP"]
    assert (track.channel.rate, track.channel.unit) == (2000, "Volts")
    assert_array_equal(track.samples, WAVES[1])


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"data": WAVES[0], "datastart": 1, "dataend": 9, "samplerate": 100}, "LabChart"),
        ({"data": WAVES, "srate": 100, "nbchan": 3, "pnts": 100, "trials": 10}, "epochs"),
        ({"data": WAVES, "srate": 100, "nbchan": 3, "pnts": 7}, "do not fit together"),
        ({"val": np.sin(np.arange(500) / 9)}, "--rate"),
        ({"ecg": WAVES[0], "a": {"fs": 100}, "b": {"fs": 25}}, "--rate"),
    ],
)
def test_matlab_variables_that_would_be_misread(variables, cause):
    with pytest.raises(UserError, match=cause):
        variable_contents(Source(None, ReadOptions(), name="a.mat"), variables)


def test_biopac_channels_keep_their_rates(read_text):
    whole = read_text(acq_bytes(), "no extension")
    assert [(t.channel.kind, t.channel.rate) for t in whole.values()] == [
        ("ecg", 200),
        ("resp", 100),
    ]
    assert_array_equal(whole["RSP100C"].samples, WAVES[1, :100].round() / 2)
    assert whole.markers == [(0.5, "stand")]


def test_a_pause_in_a_fit_file_is_a_gap(read_text):
    before, after = (
        [m for t in span for m in (t, (1000,))] for span in (range(40), range(99, 120))
    )
    whole = read_text(fit_bytes(*before, *after))
    assert ([at for at, _ in whole.only.gaps], whole.origin) == ([40], NEW_YEAR)
    assert whole.only.times[-1] == pytest.approx(120, abs=1)
    assert read_text(fit_bytes(*range(60), *[(1000,)] * 60)).only.times.tolist() == [*range(1, 61)]
    with pytest.raises(UserError, match="Log HRV"):
        read_text(fit_bytes(1, 2, 3))


def test_wav_keeps_its_counts_and_takes_its_kind_from_its_name(read_text):
    counts = WAVES.T.round().astype(np.int16)
    track = read_text(wav_bytes(counts[:, 0]), "ECG_I.wav")["ECG_I"]
    assert (track.channel.kind, track.channel.rate) == ("ecg", 256)
    assert_array_equal(track.samples, counts[:, 0])
    assert_allclose(read_text(wav_bytes(WAVES.T, "DOUBLE"))["ch3"].samples, WAVES[2])


def test_the_sheet_with_the_most_numbers_is_read_unless_one_is_named(read_text):
    rest = [["Subject 7"], ["RR", "condition"], *([value, "rest"] for value in RR[:60])]
    content = xlsx_bytes(About=[["age", 61]], Rest=rest, Stand=[["RR"], [1.023], [""], [0.987]])
    whole = read_text(content)
    assert (whole.only.samples.tolist(), len(whole.markers)) == (RR[:60].tolist(), 1)
    assert "--sheet takes: About, Stand" in whole.notes
    assert_array_equal(read_text(content, sheet="stand").only.samples, [1.023, np.nan, 0.987])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a child's memory")
def test_a_sheet_that_asks_for_all_memory_is_refused(read_text):
    cells = '<row><c r="A1"><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(UserError, match="not a readable spreadsheet"):
        read_text(xlsx_bytes(Huge=cells))


def test_annotations_give_the_intervals_of_their_beats(tmp_path):
    samples, symbols = np.array([10, 90, 180, 200, 5000, 5090]), ["+", "N", "V", "~", "N", "N"]
    notes = ["(AFIB", "", "## remark", "", "", ""]
    wfdb.wrann("r", "mine", samples, symbols, aux_note=notes, write_dir=str(tmp_path))
    shutil.copy(tmp_path / "r.mine", tmp_path / "r.atr")
    with pytest.raises(UserError, match=r"r\.hea .* --rate"):
        read(tmp_path / "r.atr")
    assert read(tmp_path / "r.atr", rate=100).only.samples.tolist() == [0.9, 48.2, 0.9]
    (tmp_path / "r.hea").write_text("r 0 100\n")
    for name in ("r.mine", "r.hea", "r"):
        whole = read(tmp_path / name)
        assert (whole.only.times.tolist(), whole.markers) == ([1.8, 50, 50.9], [(0.1, "(AFIB")])


@pytest.mark.parametrize("name", ["mne_raw.fif", "hrv.fit", "beats.atr", "a.wav"])
def test_a_truncated_file_is_read_only_on_request(name, read_text, raw, tmp_path):
    shutil.copy(FIELD / "beats.hea", tmp_path)
    content = wav_bytes(WAVES[0] / 99) if name == "a.wav" else (FIELD / name).read_bytes()
    with pytest.raises(UserError, match="--partial"):
        read_text(content[:-20], name)
    assert len(next(iter(read_text(content[:-20], name, partial=True).values())).samples) > 700


@pytest.mark.parametrize(
    ("content", "name", "said"),
    [
        (b"GDF 2.20" + b"1,2\n" * 99, "a.txt", "GDF"),
        (b"%PDF-1.4\n" + b"1 0 obj\n" * 99, "ecg.pdf", "document"),
        (b"EEG-1100A V01.00" + bytes(range(99)), "a.eeg", "Nihon Kohden"),
        (b"ISHNE1.0" + bytes(range(99)), "a.ecg", "ISHNE"),
        (b"\x89HDF\r\n\x1a\n", "a.nwb", "HDF5"),
        (bytes(range(99)), "a.adicht", "LabChart"),
        (bytes(range(99)), "a.eeg", r"\.vhdr"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "a.edf", "pointer"),
        (b"[FileInfo]\nSamplingRate=256\n1=2\n", "a.lay", "Persyst"),
    ],
    ids=lambda value: repr(value[:8]),
)
def test_a_format_that_cannot_be_read_is_named(content, name, said, read_text):
    with pytest.raises(UserError, match=f"{said}.*"):
        read_text(content, name)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "fitdecode", None)
    with pytest.raises(UserError, match=r"pip install .*formats"):
        read(FIELD / "hrv.fit")


def test_bytes_in_memory():
    content = gzip.compress((FIELD / "rr.xlsx").read_bytes())
    track = Whole(open_stream(io.BytesIO(content), "anna.xlsx.gz")).only
    assert (track.channel.subject, len(track.samples)) == ("anna", 720)


def test_a_folder_lists_each_recording_once(tmp_path):
    wanted = ["a.entropulse", "b.set", "c.vhdr", "d.fif", "m.hea", "r.hea", "sub-1/x_physio.tsv.gz"]
    others = """a.entropulse-wal b.fdt c.eeg c.vmrk d-1.fif m_1.hea m_1.dat r.dat r.atr r.gqrsh
    README .a.csv .git/x.csv plot.png participants.tsv sub-1/x_physio.json sub-1/x_events.tsv"""
    for name in (*wanted, *others.split()):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "m.hea").write_text("m/1 1 100 9\nm_1 9\n")
    assert recordings_in(tmp_path) == [tmp_path / name for name in wanted]
