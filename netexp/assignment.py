"""One drawn experiment."""

from __future__ import annotations

import copy
import json
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.lib.mixins import NDArrayOperatorsMixin

from netexp._archive import pack_units, write_archive
from netexp._checks import frozen
from netexp._display import Facts, facts_html
from netexp._messages import NetexpError, count
from netexp._scheme import Draw, Scheme
from netexp._typing import Array, PathLike
from netexp._version import __version__
from netexp.kernels._rows import uniform_exposure
from netexp.network import Network

__all__ = ["Assignment"]


class Assignment(NDArrayOperatorsMixin):
    """Whom to treat, and all that an estimator needs to know about how that was decided.

    Designs make these, with ``assign`` or ``observe``. An Assignment is immutable.
    ``np.asarray(Z)`` is the 0/1 treatment; ``len``, indexing and arithmetic work as on that array.

    Attributes
    ----------
    exposure : array of int
        1 or 0 where the unit counts for the treated or the control arm, else -1.
    isolated : array of bool
        The isolated set; all False where the design has none.
    pair, cluster : array of int
        Labels from 0 up, and -1 where a unit has none.
    """

    exposure: Array
    isolated: Array
    pair: Array
    cluster: Array
    _treated: Array
    _scheme: Scheme
    _info: dict[str, Any]
    _scratch: dict[Any, Any]  # what estimators work out from the assignment alone

    def __init__(self) -> None:
        raise TypeError("Make an Assignment with design.assign() or design.observe(z).")

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("An Assignment is immutable. Use design.observe(z) to make another.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return make_assignment, (self._scheme, self._draw, self._info)

    @property
    def network(self) -> Network:
        """The network on which it was drawn."""
        return self._scheme.network

    @property
    def units(self) -> pd.Index:
        """The ids, in the order of every array."""
        return self.network.units

    @property
    def contrast(self) -> str:
        """What the arms compare: ``"total"``, ``"direct"`` or ``"spillover"``."""
        return str(self._scheme.describe().get("contrast", "total"))

    @property
    def info(self) -> dict[str, Any]:
        """A copy of the record that a plan keeps: design, settings, seed and versions."""
        return copy.deepcopy(self._info)

    @property
    def _draw(self) -> Draw:
        return Draw(self._treated, self.exposure, self.isolated, self.pair, self.cluster)

    def exposure_probabilities(self) -> Array:
        """The design's n by 2 array: column k is each unit's chance that ``exposure == k``."""
        return self._scheme.probabilities()

    def to_frame(self) -> pd.DataFrame:
        """One row a unit, indexed by id."""
        return pd.DataFrame(self._draw._asdict(), index=self.units)

    def save(self, path: PathLike, *, info: Mapping[str, Any] | None = None) -> None:
        """Write one file from which `load_assignment` restores all that estimation needs.

        The file appears whole or not at all, and replaces any file of that name.

        Parameters
        ----------
        path : path
            Where to write.
        info : mapping, optional
            Further entries for the record, as JSON values.
        """
        versions = {"netexp": __version__, "python": sys.version.split()[0]}
        for name in ("numpy", "scipy", "pandas", "numba", "sklearn"):
            if name in sys.modules:
                versions[name] = sys.modules[name].__version__
        record = {"versions": versions, **self._info, **(info or {})}
        try:
            json.dumps(record)
        except (TypeError, ValueError) as error:
            raise NetexpError(f"info must hold only text, numbers and lists: {error}.") from None
        network, (kind, state) = self.network, self._scheme.state()
        arrays = {
            "units": pack_units(network.units),
            "ties.ptr": network._out.ptr,
            "ties.idx": network._out.idx,
            "treated": self._treated.astype(np.int8),
            "exposure": self.exposure.astype(np.int8),
            "isolated": self.isolated,
            "pair": self.pair.astype(np.int32),
            "cluster": self.cluster.astype(np.int32),
        }
        if network._strengths is not None:
            arrays["ties.weights"] = network._strengths
        arrays |= {f"scheme.{k}": v for k, v in state.items() if isinstance(v, np.ndarray)}
        header = {
            "info": record,
            "network": {"directed": network.directed, "notes": network.notes},
            "kind": kind,
            "scheme": {k: v for k, v in state.items() if not isinstance(v, np.ndarray)},
        }
        write_archive(path, header, arrays)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._treated, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, Assignment) for out in options.get("out", ())):
            raise TypeError("An Assignment is immutable. Work on np.array(Z) instead.")
        arrays = [x._treated if isinstance(x, Assignment) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __len__(self) -> int:
        return self._treated.size

    def __getitem__(self, key: Any) -> Any:
        return self._treated[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._treated)

    ndim, dtype = 1, np.dtype(np.int64)

    def astype(self, dtype: Any) -> Array:
        """The treatment as a new array."""
        return self._treated.astype(dtype)

    def tolist(self) -> list[int]:
        """The treatment as a list."""
        return self._treated.tolist()

    @property
    def shape(self) -> tuple[int]:
        """``(n_units,)``."""
        return (len(self),)

    def sum(self, *args: Any, **options: Any) -> Any:
        """The number of treated units."""
        return self._treated.sum(*args, **options)

    def mean(self, *args: Any, **options: Any) -> Any:
        """The share of treated units."""
        return self._treated.mean(*args, **options)

    def _facts(self) -> Facts:
        facts = [
            ("Design", str(self._info["design"])),
            ("Treated", f"{self.sum():,} of {count(len(self), 'unit')} ({self.mean():.1%})"),
        ]
        if self.isolated.any():
            facts.append(("Isolated", count(int(self.isolated.sum()), "unit")))
        if self.cluster.max() >= 0:
            facts.append(("Clusters", f"{self.cluster.max() + 1:,}"))
        if self.contrast != "total":
            facts.append(("Contrast", f"the {self.contrast} effect"))
        return [*facts, ("Arms", self._arms())]

    def _arms(self) -> str:
        control, treated = np.bincount(self.exposure + 1, minlength=3)[1:]
        return f"{treated:,} treated and {control:,} control units count"

    def __repr__(self) -> str:
        return (
            f"Assignment({self._info['design']}: {self.sum():,} of {count(len(self), 'unit')} "
            f"treated; {self._arms()})"
        )

    def _repr_html_(self) -> str:
        return facts_html("Assignment", self._facts())


def make_assignment(scheme: Scheme, draw: Draw, info: dict[str, Any]) -> Assignment:
    """Fill in what a draw leaves unsaid, and freeze it."""
    n = scheme.network.n_units
    exposure = draw.exposure
    if exposure is None:
        exposure = uniform_exposure(*scheme.network._in, np.array(draw.treated, np.int8))
        if draw.isolated is not None:
            exposure[~draw.isolated] = -1
    nobody = frozen(np.full(n, -1))
    Z = object.__new__(Assignment)
    vars(Z).update(
        _scheme=scheme,
        _info=info,
        _scratch={},
        _treated=frozen(draw.treated, np.int64),
        exposure=frozen(exposure, np.int64),
        isolated=frozen(np.zeros(n, bool) if draw.isolated is None else draw.isolated),
        pair=nobody if draw.pair is None else frozen(draw.pair, np.int64),
        cluster=nobody if draw.cluster is None else frozen(draw.cluster, np.int64),
    )
    return Z
