"""How each format begins or is named: those that are read, and those that are only recognised."""

FIF = b"\0\0\0\x64\0\0\0\x1f\0\0\0\x14"
GDF = rb"GDF \d\.\d\d"
NEUROSCAN = rb"Version 3\.0\0"
ANT = rb"(RIFF|RF64)(?s:.{4,8})CNT "
EGI = rb"\0\0\0[\2-\7]\x07[\xb2-\xff]\0[\1-\x0c]\0[\1-\x1f]"
"""Its version, and its date."""
NIHON_KOHDEN = rb"(EEG|QI|DAE)-\d{3,4}[A-Z]? +V\d\d\.\d\d"
PERSYST = rb"(?is:\W*\[FileInfo\].*?\b(File(Type)?|SamplingRate) *=)"

READERS = {
    # Emotiv writes a date where EDF has its version, so the fields after it must tell.
    rb"(0 {7}|\xffBIOSEMI)(?s:.{160})\d\d.\d\d.(\d\d|yy)": "edf",
    rb"(?s:.{168})(\d\d\.\d\d\.\d\d){2}\d[\d \0]{7}(?s:.{44})[-\d. \0]{20}": "edf",
    rb"XDF:": "xdf",
    rb"\x93NUMPY": "arrays",
    rb"(\xef\xbb\xbf)?Brain ?Vision .{0,30}Header File": "brainvision",
    **dict.fromkeys((FIF, GDF, NEUROSCAN, ANT, EGI, NIHON_KOHDEN, PERSYST), "mne_formats"),
    rb"ISHNE1\.0": "ishne",
    rb"VITA[\0-\x09]\0|Obj\x01": "packets",
    rb"\x89HDF": "hdf5",
    rb"PAR1[\0-\x1f]|ARROW1\0": "parquet",
    rb"(?s:\W*(<\?xml.{0,200}?)?<(sml\b|header>.*<(IBI|Samples)>))": "suunto",
    rb"[\x0c\x0e](?s:.{7})\.FIT": "fit",
    rb"MATLAB \d\.\d MAT-file": "matlab",
    rb"(RIF[FX]|RF64)(?s:.{4})WAVE": "wav",
}
"""The module that reads a file which begins so."""

READERS_BY_SUFFIX = {".acq": "biopac", ".mat": "matlab", ".xls": "spreadsheet"}
"""For binary files whose first bytes do not tell."""
ACQKNOWLEDGE = rb"(?s:..)([\x1e-\xa0]\0\0\0(?s:..)\0\0[^\0]\0|\0\0\0[\x1e-\xa0]\0\0(?s:..)\0[^\0])"
"""Its revision, header length and number of channels, in either byte order."""
SPREADSHEET_MEMBERS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
ANNOTATION_SUFFIXES = (".atr", ".ecg", ".qrs", ".qrsc", ".gqrs", ".wqrs", ".sqrs", ".ann", ".ari")
"""Of WFDB beat annotations, the most trusted first."""
HEADER_SUFFIXES = {
    ".dat": (".hea", ".vhdr", ".lay"),
    ".mat": (".hea",),
    ".eeg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    **dict.fromkeys((".pnt", ".log", ".21e"), (".EEG",)),
}
"""For a file that is part of a recording, the extensions that its header may have."""
MUST_HAVE_SIGNATURE = frozenset(
    ".edf .bdf .gdf .cnt .lay .xdf .npy .npz .fif .fit .wav .vhdr .vital .parquet".split()  # noqa: SIM905
)

_AS_EDF = "Export it as EDF."
_AS_CSV = "Save the signals as CSV."
_NO_RECORDING = "Name the recording's own file."
UNREAD = {
    rb"SQLite format 3": ("a database", "Open a session file with `entropulse view`."),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": (
        "an archive that is not gzip",
        "Unpack it.",
    ),
    rb"\* MICROMED": ("a Micromed file", _AS_EDF),
    rb"(?s:..)\(C\) CED 87|S64(?s:.{0,12})\0": ("a Spike2 file", _AS_EDF),
    rb"(?s:.{16})SCPECG": ("an SCP-ECG file", _AS_EDF),
    rb"@ MFR ": ("an MFER file", _AS_EDF),
    rb"(?s:.{128})DICM": ("a DICOM file", _AS_EDF),
    rb"ABF[ 2](?s:.{0,8})\0": ("an Axon ABF file", _AS_CSV),
    rb"TDSm": ("a LabVIEW TDMS file", _AS_CSV),
    rb"\x80[\x02-\x05]": ("a Python pickle", _AS_CSV),
    rb"\$FL[23]@|RD[XA][23]\n|X\n\0\0\0": ("an SPSS or R data file", _AS_CSV),
    rb"ID3[\x02-\x04]|OggS\0|fLaC|(?s:.{4})ftyp": ("compressed sound or video", "Save it as WAV."),
    rb"%PDF-|\{\\rtf|\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a document or a picture", _NO_RECORDING),
    rb"(\xef\xbb\xbf)?Brain ?Vision .{0,30}Marker File": (
        "BrainVision's markers",
        "Name the .vhdr.",
    ),
    rb"version https://git-lfs|/annex/objects/": ("a pointer to a large file", "Fetch the file."),
}
"""What a file that begins so is, and what to do with it."""
UNREAD_BY_SUFFIX = {
    ".adicht": ("a LabChart file", "Export it as LabChart text."),
    ".e": ("a Nicolet file", _AS_EDF),
    ".cdt": ("a Curry file", _AS_EDF),
    ".mw": ("a MindWare file", "Export it as text."),
    ".poly5": ("a TMSi file", _AS_EDF),
    ".eeg": ("EEG data without its header", "Put its .vhdr beside it, or export it as EDF."),
    ".fdt": ("EEGLAB data without its header", "Put its .set beside it."),
    ".doc": ("a document", _NO_RECORDING),
    ".docx": ("a document", _NO_RECORDING),
}
