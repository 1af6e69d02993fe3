"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from netexp._messages import NetexpError

if TYPE_CHECKING:  # _typing imports numpy, which --help must not
    from netexp._typing import PathLike


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside ``path``, and take its place only once every byte is on disk."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.part"
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise NetexpError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a file in a folder that exists, that you may write to and that has room."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
