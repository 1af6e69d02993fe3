"""Graph formats, each of which gives ties without passing through a table."""

from netexp.io._formats._detect import graph_format
