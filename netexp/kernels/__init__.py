"""Compiled loops: arrays in, arrays out. Nothing here is public.

A network reaches a kernel as compressed rows ``ptr, idx`` of uint32: row ``i`` is
``idx[ptr[i]:ptr[i + 1]]``. Unsigned indices spare numba its test for negative ones.

numba renews a cached kernel only when its own file changes. After editing a kernel that another
file calls, delete ``__pycache__`` here.
"""

__all__: list[str] = []
