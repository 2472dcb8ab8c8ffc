"""HDF5 files, through h5py. Their datasets and attributes are read as named arrays."""

from streamer.sources.files import isolated
from streamer.sources.files.arrays import array_contents
from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source


def read(source: Source) -> Contents:
    return array_contents(source, "HDF5", isolated.load(source, "HDF5 file", "hdf5", "h5py"))
