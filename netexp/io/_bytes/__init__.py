"""The first stage: from a path to bytes and text."""

from netexp.io._bytes._source import Source, foreign_reader
from netexp.io._bytes._unpack import open_source, zip_names
