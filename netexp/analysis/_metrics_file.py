"""A file of metrics: TOML, with a [[metric]] for each."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from netexp._support.messages import NetexpError, listing, quote, suggestion
from netexp._support.types import PathLike
from netexp.analysis._metrics import Mean, Metric, Quantile, Ratio

_SHARED = ("name", "at_least", "at_most")
_OF_A_MEAN = ("column", "aggregate", "cap", "periods")
_KEYS = {
    Ratio: ("numerator", "denominator", *_SHARED),
    Quantile: ("column", "quantile", "q", "periods", *_SHARED),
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
    return Quantile if entry.keys() & {"quantile", "q"} else Mean


def _as_metric(entry: Entry) -> Metric:
    def part(name: str) -> Any:
        given = entry.get(name)
        return _as_metric(given if isinstance(given, dict) else {"column": given})

    kind = _kind_of(entry)
    if kind is Ratio:
        return Ratio(**entry | {name: part(name) for name in ("numerator", "denominator")})
    if not isinstance(entry.get("column"), str):
        raise NetexpError(
            'a metric needs its column, as in column = "spend"; a ratio needs both parts.'
        )
    return kind(**{"q" if key == "quantile" else key: value for key, value in entry.items()})


def read_metrics(path: PathLike) -> list[Metric]:
    r"""Read a TOML file with a ``[[metric]]`` for each `Mean`, `Ratio` and `Quantile`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import netexp as ne
    >>> _ = Path("metrics.toml").write_text('[[metric]]\ncolumn = "wait"\nquantile = 0.9\n')
    >>> [metric.title for metric in ne.read_metrics("metrics.toml")]
    ['wait p90']
    """
    try:
        text = Path(path).read_text("utf-8-sig")
        content = tomllib.loads(text)
        _check_keys(content, ("metric",), text)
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
    metrics = []
    for place, entry in enumerate(entries, 1):
        try:
            _check_keys(entry, _KEYS[_kind_of(entry)], text)
            for part in (part for part in entry.values() if isinstance(part, dict)):
                _check_keys(part, _OF_A_MEAN, text)
            metrics.append(_as_metric(entry))
        except NetexpError as error:
            title = quote(entry["name"]) if "name" in entry else place
            raise NetexpError(f"{path}, in metric {title}: {error}") from None
    return metrics
