"""Getting the data that chunks share to Dask's workers, once.

The data travels as worker plugins. Unlike scattered data, a plugin also reaches workers that
join or restart later, so losing a worker loses nothing.
"""

from __future__ import annotations

import io
import pickle
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, get_worker

# For each client, the plugins that hold networks: their names, and whether those still exist.
_sent: weakref.WeakKeyDictionary[Any, dict[str, weakref.ref[Any]]] = weakref.WeakKeyDictionary()


class _Parcel(WorkerPlugin):
    """Pickled data that a worker opens when a chunk first needs it."""

    def __init__(self, blob: bytes) -> None:
        self.blob = blob
        self.contents: Any = None


def _open(name: str) -> Any:
    parcel: Any = get_worker().plugins[name]
    blob = parcel.blob
    if parcel.contents is None:

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, other: str) -> Any:
                return _open(other)

        parcel.contents = Unpickler(io.BytesIO(blob)).load()
        parcel.blob = b""
    return parcel.contents


def _work_on_parcel(name: str, chunk: Any) -> Any:
    work, shared = _open(name)
    return work(shared, chunk)


def _send(client: Any, kind: str, blob: bytes) -> str:
    name = f"netexp-{kind}-{uuid.uuid4().hex}"
    client.register_plugin(_Parcel(blob), name=name)
    return name


def _recall(client: Any, name: str) -> None:
    if client.status == "running":
        with suppress(OSError):  # a cluster that has gone holds nothing
            client.unregister_worker_plugin(name)


def release(client: Any, *, everything: bool = True) -> None:
    """Take networks back from the workers: all of them, or those that the program has let go."""
    sent = _sent.get(client, {})
    for name in [name for name, alive in sent.items() if everything or alive() is None]:
        del sent[name]
        _recall(client, name)


@contextmanager
def resident(
    client: Any, work: Callable[[Any, Any], Any], shared: Any, large: type
) -> Iterator[tuple[Callable[[Any, Any], Any], str]]:
    """Yield light stand-ins for ``work`` and ``shared``. Instances of ``large`` stay for reuse."""
    release(client, everything=False)
    sent = _sent.setdefault(client, {})

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            if not isinstance(value, large):
                return None
            name = next((name for name, alive in sent.items() if alive() is value), None)
            if name is None:
                name = _send(client, "network", pickle.dumps(value))
                sent[name] = weakref.ref(value)
            return name

    blob = io.BytesIO()
    Pickler(blob).dump((work, shared))
    name = _send(client, "job", blob.getvalue())
    try:
        yield _work_on_parcel, name
    finally:
        _recall(client, name)
