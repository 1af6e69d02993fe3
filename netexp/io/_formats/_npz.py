"""A sparse matrix from scipy's save_npz."""

from __future__ import annotations

import io
import math
import zipfile

import numpy as np
from scipy import sparse

from netexp.io._bytes import Source, foreign_reader
from netexp.io._formats._parts import (
    check_square,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties
from netexp.network import matrix_ties


def npz(source: Source, options: Options) -> Ties:
    with foreign_reader(source, "a sparse matrix saved by scipy"):
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            for member in archive.infolist():  # numpy would allocate whatever a header claims
                with archive.open(member) as stream:
                    old = np.lib.format.read_magic(stream) == (1, 0)
                    read = (
                        np.lib.format.read_array_header_1_0
                        if old
                        else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = read(stream)
                if dtype.hasobject:
                    raise source.error("it holds pickles, which are never opened. Use save_npz.")
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise ValueError("an array claims more than the file holds")
        with np.load(io.BytesIO(source.data), allow_pickle=False) as arrays:
            n, columns = (int(side) for side in arrays["shape"])
        check_square(source, n, columns, None)
        matrix = sparse.load_npz(io.BytesIO(source.data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        sources, targets, strengths, symmetric = matrix_ties(matrix)
    return Ties(
        "a scipy sparse matrix",
        sources,
        targets,
        strengths,
        np.arange(n),
        not symmetric,
        mirrored=symmetric,
    )
