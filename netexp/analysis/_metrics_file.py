"""A file of metrics: the analysis that is intended, which a plan can keep."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from netexp._support.messages import NetexpError, listing, quote, suggestion
from netexp._support.types import PathLike
from netexp.analysis._metrics import Index, Mean, Metric, Quantile, Ratio

_SHARED = ("name", "role", "better", "at_least", "at_most")
_OF_A_MEAN = ("column", "aggregate", "cap", "periods", "where", "log")
SETTINGS = ("time", "id", "by", "level", "correction", "missing", "covariates", "categorical")
_KEYS = {
    Ratio: ("numerator", "denominator", *_SHARED),
    Quantile: ("column", "quantile", "q", "periods", "where", *_SHARED),
    Index: ("columns", *_SHARED),
    Mean: (*_OF_A_MEAN, *_SHARED),
}
Entry = dict[str, Any]


def _check_keys(entry: Entry, allowed: tuple[str, ...], text: str) -> None:
    for key in (key for key in entry if key not in allowed):
        written = re.search(rf"(?m)^[^#\n]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=\]]", text)
        line = f" (line {text.count(chr(10), 0, written.end()) + 1})" if written else ""
        raise NetexpError(
            f"the key {quote(key)}{line} is unknown here. The keys are {listing(allowed, 12)}."
            f"{suggestion(key, allowed)}"
        )


def _kind_of(entry: Entry) -> type[Metric]:
    if entry.keys() & {"numerator", "denominator"}:
        return Ratio
    if "columns" in entry:
        return Index
    return Quantile if entry.keys() & {"quantile", "q"} else Mean


def _as_metric(entry: Entry, text: str = "", allowed: tuple[str, ...] = ()) -> Metric:
    def part(given: Any) -> Any:
        within = given if isinstance(given, dict) else {"column": given}
        return _as_metric(within, text, (*_OF_A_MEAN, "better"))

    kind = _kind_of(entry)
    _check_keys(entry, allowed or _KEYS[kind], text)
    if kind is Ratio:
        return Ratio(
            **entry | {name: part(entry.get(name)) for name in ("numerator", "denominator")}
        )
    if kind is Index and isinstance(entry["columns"], list):
        entry = entry | {"columns": [*map(part, entry["columns"])]}
    if kind is not Index and not isinstance(entry.get("column"), str):
        raise NetexpError(
            'a metric needs its column, as in column = "spend"; a ratio needs both parts.'
        )
    return kind(**{"q" if key == "quantile" else key: value for key, value in entry.items()})


def read_metrics(path: PathLike) -> list[Metric]:
    r"""Read a TOML file with a ``[[metric]]`` for each `Mean`, `Ratio`, `Quantile` and `Index`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import netexp as ne
    >>> _ = Path("metrics.toml").write_text('[[metric]]\ncolumn = "wait"\nquantile = 0.9\n')
    >>> [metric.title for metric in ne.read_metrics("metrics.toml")]
    ['wait p90']
    """
    return as_options(read_intended(path))["metrics"]  # type: ignore[no-any-return]


def read_intended(path: PathLike) -> Entry:
    """The file's content, checked, as a plan keeps it."""
    try:
        text = Path(path).expanduser().read_text("utf-8-sig")
        content = tomllib.loads(text)
        _check_keys(content, ("metric", *SETTINGS), text)
    except OSError as error:
        raise NetexpError(f"{path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise NetexpError(
            f"{path}: {str(error).rstrip('.')}. It must be TOML in UTF-8, with a [[metric]] for "
            "each."
        ) from None
    entries = content.get("metric")
    if (
        not isinstance(entries, list)
        or not entries
        or not all(isinstance(x, dict) for x in entries)
    ):
        raise NetexpError(f"{path} has no metric. Begin each with [[metric]], in double brackets.")
    for place, entry in enumerate(entries, 1):
        try:
            _as_metric(entry, text)
        except NetexpError as error:
            title = quote(entry["name"]) if "name" in entry else place
            raise NetexpError(f"{path}, in metric {title}: {error}") from None
    return content


def as_options(intended: Entry) -> Entry:
    """As the arguments of `analyze`."""
    settings = {name: intended[name] for name in SETTINGS if name in intended}
    return settings | {"metrics": [*map(_as_metric, intended["metric"])]}
