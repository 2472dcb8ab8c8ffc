"""Formats that are read through MNE or another library, written here by the library if it can."""

import io
import struct
import subprocess
import sys
from datetime import UTC, datetime

import fastavro
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamer.core.errors import UserError
from streamer.sources.files import loaders, recordings_in
from tests.support.recordings import NEW_YEAR, RR, read

COUNTS = np.random.default_rng(0).integers(-999, 999, (3, 1000))
NAMES = ("Fz", "Cz", "BIP1")
KINDS = {"Fz": "eeg", "Cz": "eeg", "BIP1": "signal"}


def placed(size, *fields):
    """So many zero bytes, with each (offset, format, values…) packed into them."""
    content = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into(form, content, offset, *values)
    return bytes(content)


def gdf_bytes():
    header = placed(
        256, (0, "8s", b"GDF 1.25"), (168, "16s", b"2020010110000000"), (184, "<q", 1024)
    )[:236] + struct.pack("<qIII", 1, 4, 1, 3)
    header += b"".join(name.encode().ljust(16) for name in NAMES) + bytes(240) + b"uV      " * 3
    header += struct.pack("<6d6q", *[-999.0] * 3, *[999.0] * 3, *[-999] * 3, *[999] * 3)
    header += bytes(240) + struct.pack("<6i", *[1000] * 3, *[3] * 3) + bytes(96)
    return header + COUNTS.astype("<i2").tobytes() + struct.pack("<4BIIH", 1, 250, 0, 0, 1, 251, 7)


def cnt_bytes():
    end = 900 + 3 * 75 + COUNTS.size * 2
    header = placed(
        900, (0, "12s", b"Version 3.0"), (370, "<H", 3), (376, "<H", 250), (864, "<i", 1000),
        (886, "<i", end),
    )  # fmt: skip
    for n, name in enumerate(NAMES):
        header += placed(
            75, (0, "10s", name.encode()), (19, "<2f", n, n * n), (59, "<f", 204.8), (71, "<f", 1)
        )
    event = placed(19, (0, "<H", 7), (4, "<i", 900 + 3 * 75 + 251 * 6))
    return header + COUNTS.T.astype("<i2").tobytes() + struct.pack("<Bii", 2, 19, 0) + event


def egi_bytes():
    header = struct.pack(
        ">i6hi5hih4s", 4, 2020, 1, 1, 10, 0, 0, 0, 250, 3, 1, 0, 0, 1000, 1, b"stim"
    )
    return header + np.r_[COUNTS, [np.arange(1000) == 250]].T.astype(">f4").tobytes()


def nihon_kohden_bytes():
    version, start = b"EEG-1100A V01.00", 6142
    header = placed(
        start + 39 + 30, (0, "16s", version), (129, "16s", version), (145, "<BI", 1, 1024),
        (1041, "<BI", 1, start), (start, "B", 1), (start + 26, "<HI", 250, 40),
        (start + 38, "2B9xB9xB", 3, 16, 17, 42),
    )  # fmt: skip
    return header + (np.r_[COUNTS, COUNTS[:1]].T + 32768).astype("<u2").tobytes()


def ishne_bytes():
    header = placed(
        522, (0, "8s", b"ISHNE1.0"), (14, "<3i", 1000, 522, 522), (138, "<3h", 1, 1, 2020),
        (150, "<7h", 10, 0, 0, 3, 6, 11, 1), (206, "<3h", 2500, 2500, 2500), (272, "<h", 200),
    )  # fmt: skip
    return header + COUNTS.T.astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("content", "kinds", "scale", "markers", "origin"),
    [
        (gdf_bytes, KINDS, 1, [(1.0, "7")], NEW_YEAR),
        (cnt_bytes, KINDS, 1e-6, [(1.0, "7")], None),
        (egi_bytes, dict.fromkeys(("E1", "E2", "E3"), "eeg"), 1e-6, [(1.0, "stim")], NEW_YEAR),
        (nihon_kohden_bytes, {"FZ": "eeg", "CZ": "eeg", "DC01": "signal"}, 0.09766e-6, [], None),
    ],
)
def test_eeg_formats(content, kinds, scale, markers, origin, read_text):
    whole = read_text(content(), "a.EEG" if content is nihon_kohden_bytes else "a.bin")
    first = next(iter(whole.values()))
    assert (whole.kinds, first.channel.rate) == (kinds, 250)
    assert (whole.markers, whole.origin) == (markers, origin)
    assert_allclose(first.samples / scale, COUNTS[0], atol=0.1)


def test_persyst_is_found_by_either_file(tmp_path):
    (tmp_path / "a.dat").write_bytes(COUNTS.T.astype("<i2").tobytes())
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=250\nHeaderLength=0\n"
        "Calibration=0.5\nWaveformCount=3\nDataType=0\n[Patient]\nSex=m\nHand=r\n"
        "BirthDate=01/02/83\nTestDate=01/01/2020\nTestTime=10:00:00\n"
        "[ChannelMap]\nFz-Ref=1\nEKG-Ref=2\nPhotic-Ref=3\n[Comments]\n1.0,0.5,0,65543,Spike\n"
    )
    whole = read(tmp_path / "a.dat")
    assert whole.kinds == {"FZ": "eeg", "EKG": "ecg", "PHOTIC": "signal"}
    assert (whole.markers, whole.origin) == ([(1.0, "Spike")], NEW_YEAR)
    assert_allclose(whole["EKG"].samples, COUNTS[1] * 0.5e-6)
    assert recordings_in(tmp_path) == [tmp_path / "a.lay"]


def test_an_egi_folder(tmp_path):
    from mffpy.writer import BinWriter, Writer

    samples, path = np.resize(COUNTS, (33, 1000)).astype(np.float32), tmp_path / "a.mff"
    block, writer = BinWriter(250), Writer(str(path))
    block.add_block(samples)
    writer.addxml("fileInfo", recordTime=datetime.fromtimestamp(NEW_YEAR, UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(block)
    writer.write()
    whole = read(path)
    assert (whole.kinds["E1"], whole["E1"].channel.rate, whole.origin) == ("eeg", 250, NEW_YEAR)
    assert_allclose(whole["E1"].samples * 1e6, samples[0], atol=0.01)
    assert recordings_in(tmp_path) == [path]


def test_ishne(read_text):
    whole = read_text(ishne_bytes(), "a.ecg")
    assert (whole.kinds, whole.origin) == (dict.fromkeys(("II", "V1", "ECG"), "ecg"), NEW_YEAR)
    assert (whole["V1"].channel.unit, whole["V1"].channel.rate) == ("mV", 200)
    assert_allclose(whole["V1"].samples, COUNTS[1] * 0.0025)
    with pytest.raises(UserError, match="--partial"):
        read_text(ishne_bytes()[:-60], "a.ecg")


def test_suunto(read_text):
    content = (
        '<?xml version="1.0" encoding="utf-8"?>\n<sml><DeviceLog><Header>'
        "<DateTime>2020-01-01T10:00:00</DateTime></Header>"
        f"<R-R>\n<Data>{' '.join(f'{rr:.0f}' for rr in RR)}</Data></R-R></DeviceLog></sml>"
    )
    whole = read_text(content, "a.sml")
    assert (whole.kinds, whole.only.channel.unit, whole.origin) == ({"R-R": "rr"}, "ms", NEW_YEAR)
    assert_array_equal(whole.only.samples, RR)
    with pytest.raises(UserError, match="--partial"):
        read_text(content[:-99], "a.sml")


WRITE_AND_LOAD_VITAL = """
import runpy, sys
sys.addaudithook(lambda event, _: event.startswith(("socket.", "urllib.")) and event not in
    ("socket.__new__", "socket.bind") and sys.exit(event))
import gzip, numpy as np, vitaldb
loaders, path, start = sys.argv[1], sys.argv[2], float(sys.argv[3])
file = vitaldb.VitalFile()
file.dtstart, file.dtend = start, start + 12
wave = [{"dt": start + t, "val": np.arange(100, dtype="f4") ** 2} for t in (0, 1, 2, 3, 8, 9, 10)]
file.add_track("SNUADC/ECG_II", wave, 100, "mV")
file.add_track("SNUADC/ART", wave[1:], 100, "mmHg")
file.add_track("Solar8000/RR", [{"dt": start + t, "val": 12.0} for t in (0, 2, 4)])
file.add_track("EVENT", [{"dt": start + 2, "val": "Incision"}])
counts = [{"dt": start + t, "val": np.arange(100, dtype="i2") % 7} for t in (0, 2)]
pleth = file.add_track("SNUADC/PLETH", counts, 100)
pleth.fmt, pleth.gain, pleth.offset = 5, 0.5, 10
file.to_vital(path)
open(path + ".plain", "wb").write(gzip.open(path).read())
print(len(runpy.run_path(loaders)["vital"](path + ".plain")["tracks"]))
"""


def test_a_vital_file_is_read_without_the_network(tmp_path):
    path = tmp_path / "a.vital"
    command = [sys.executable, "-c", WRITE_AND_LOAD_VITAL, loaders.__file__, path, str(NEW_YEAR)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (0, "4\n"), done.stderr
    whole = read(path)
    assert whole.kinds == {"SNUADC/ECG_II": "ecg", "SNUADC/ART": "abp", "SNUADC/PLETH": "ppg"}
    assert (whole.markers, whole.origin) == ([(2.0, "Incision")], NEW_YEAR)
    for name, seconds, second in (
        ("ART", [1, 2, 3, 8, 9, 10], np.arange(100) ** 2),
        ("PLETH", [0, 2], np.arange(100) % 7 / 2 + 10),
    ):
        track = whole[f"SNUADC/{name}"]
        present = np.isfinite(track.samples)
        assert_allclose(track.times[present][::100], seconds)
        assert_array_equal(track.samples[present], np.tile(second, len(seconds)))
    assert "Solar8000/RR (a monitor's trend)" in whole.notes


def avro_bytes():
    def record(name, **fields):
        listed = [{"name": key, "type": type_} for key, type_ in fields.items()]
        return {"type": "record", "name": name, "fields": listed}

    floats, longs = ({"type": "array", "items": items} for items in ("float", "long"))
    wave = record("Wave", timestampStart="long", samplingFrequency="float", values=floats)
    groups = record(
        "Raw", bvp=wave, eda="Wave", temperature="Wave", tags=record("Tags", tagsTimeMicros=longs),
        systolicPeaks=record("Peaks", peaksTimeNanos=longs),
    )  # fmt: skip
    start = int(NEW_YEAR * 1e6)
    data = {
        name: {"timestampStart": start, "samplingFrequency": rate, "values": values.tolist()}
        for name, rate, values in zip(
            ("bvp", "eda", "temperature"), (64, 4, 1), COUNTS, strict=True
        )
    }
    beats = np.delete(np.cumsum(RR[:99]), range(40, 50))
    data["systolicPeaks"] = {"peaksTimeNanos": [start * 1000 + int(ms) * 10**6 for ms in beats]}
    data["tags"] = {"tagsTimeMicros": [start + 2_000_000]}
    fastavro.writer(content := io.BytesIO(), record("Session", rawData=groups), [{"rawData": data}])
    return content.getvalue()


def test_empaticas_avro(read_text):
    whole = read_text(avro_bytes(), "a.avro")
    assert whole.kinds == {"bvp": "ppg", "eda": "signal", "systolicPeaks": "rr"}
    assert (whole.markers, whole.origin, whole["bvp"].channel.rate) == ([(2, "Tag")], NEW_YEAR, 64)
    assert_array_equal(whole["bvp"].samples, COUNTS[0])
    assert_allclose(whole["systolicPeaks"].samples * 1000, np.r_[RR[1:40], RR[51:99]], atol=0.01)
    assert [at for at, _ in whole["systolicPeaks"].gaps] == [39]


def test_hdf5_with_one_rate_and_with_several(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"], file["labels"], file.attrs["sampling rate"] = COUNTS, list(NAMES), 250
    whole = read(tmp_path / "a.h5")
    assert (whole.kinds, whole["Cz"].channel.rate) == (KINDS, 250)
    assert_array_equal(whole["Cz"].samples, COUNTS[1])
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        for name, rate, values in (("ECG", 500, COUNTS[0]), ("Resp", 25, COUNTS[1, :50])):
            file[f"acquisition/{name}/data"] = values
            file.create_dataset(f"acquisition/{name}/starting_time", data=0.0).attrs["rate"] = rate
    channels = [track.channel for track in read(tmp_path / "a.nwb").values()]
    assert [(c.kind, c.rate) for c in channels] == [("ecg", 500), ("resp", 25)]


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_parquet_and_arrow(save, tmp_path):
    times = pd.date_range("2020-01-01 10:00", periods=1000, freq="4ms", tz="UTC", name="when")
    frame = pd.DataFrame({"ECG (mV)": COUNTS[0] / 7, "event": None, "list": [[1]] * 1000}, times)
    frame.iloc[250, 1] = "go"
    save(frame, tmp_path / "a.bin")
    whole = read(tmp_path / "a.bin")
    assert (whole.kinds, whole.only.channel.rate) == ({"ECG": "ecg"}, 250)
    assert (whole.markers, whole.origin) == ([(1.0, "go")], NEW_YEAR)
    assert_array_equal(whole.only.samples, COUNTS[0] / 7)
