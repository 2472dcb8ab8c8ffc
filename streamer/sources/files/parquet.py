"""Parquet and Arrow (Feather) files, through pyarrow. They are read as a table of text is."""

from streamer.sources.files import isolated
from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source
from streamer.sources.files.table import reader


def read(source: Source) -> Contents:
    text = isolated.load(source, "Parquet or Arrow file", "parquet", "pyarrow")
    return reader.read_converted(source, "Parquet" if source.head[:1] == b"P" else "Arrow", text)
