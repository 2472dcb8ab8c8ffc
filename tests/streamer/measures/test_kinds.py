import pytest

from streamer.core.units import likely_interval_unit, seconds_per
from streamer.measures.kinds import infer_kind

LABELS = {
    "ecg": ["ECG", "ekg_mv", "Lead II", "MLII", "aVR", "V5", "MCL1", "ECGBIT", "rawEcg"],
    "eeg": ["EEG Fpz-Cz", "Fp1", "C4-A1", "TP9", "O2-REF"],
    "abp": ["ABP", "ART1", "Blood Pressure", "fiAP"],
    "ppg": ["PLETH", "ppg1", "BVP"],
    "resp": ["Resp (nasal)", "Airflow"],
    "signal": ["EMG", "Right AUX", "BIS", "Resp rate", "ECG HR", "Mean BP", "RR", "heart", ""],
    "rr": ["RR", "R-R", "rr_s", "rrsMs", "PP-interval", "Pulse Interval", "IBI", "II.rr", "ABP.pi"],
    "sbp": ["SBP", "Systolic Pressure", "ABP.sbp", "RR sys", "reSYS"],
    "dbp": ["dbp", "Diastolic", "fiDIA"],
    "series": ["error estimate", "RR count", "ECG", "diameter"],
}


@pytest.mark.parametrize(("kind", "label"), [(k, label) for k in LABELS for label in LABELS[k]])
def test_labels(kind, label):
    assert infer_kind(label, regular=kind not in ("rr", "sbp", "dbp", "series")) == kind


def test_the_first_telling_hint_holds():
    assert infer_kind("ch1", "EEG", regular=True) == "eeg"
    assert infer_kind("ECG", "EEG", regular=True) == "ecg"


def test_interval_units():
    assert [seconds_per(unit) for unit in ("MS", "1/1024 s", "mmHg")] == [0.001, 1 / 1024, None]
    assert [likely_interval_unit(value) for value in (0.8, 800, 72)] == ["s", "ms", None]
