"""Compiled loops: arrays in, arrays out. Nothing here is public.

A network reaches a kernel as compressed rows ``ptr, idx`` of uint32: row ``i`` is
``idx[ptr[i]:ptr[i + 1]]``. Unsigned indices spare numba its test for negative ones.
"""

from netexp.kernels._ahead import compiling_ahead as compiling_ahead
from netexp.kernels._cells import (
    distinct_cells as distinct_cells,
    number_cells as number_cells,
    split_cells as split_cells,
)
from netexp.kernels._clocks import ascending as ascending
from netexp.kernels._clustering import (
    add_one_hop_maxes as add_one_hop_maxes,
    add_three_nets as add_three_nets,
    by_falling_size as by_falling_size,
    one_hop_max as one_hop_max,
    three_net as three_net,
)
from netexp.kernels._communities import merge as merge, settle as settle
from netexp.kernels._dependence import coin_rows as coin_rows, linked_sum as linked_sum
from netexp.kernels._distances import BANDS as BANDS, band_sums as band_sums, tie_bands as tie_bands
from netexp.kernels._exposure import coins_needed as coins_needed, isolation_sums as isolation_sums
from netexp.kernels._independent import (
    independent_set as independent_set,
    spread_shares as spread_shares,
)
from netexp.kernels._isolation import (
    Clocks as Clocks,
    Neighbourhoods as Neighbourhoods,
    find_probes as find_probes,
    isolate as isolate,
    score_draws as score_draws,
    set_clocks as set_clocks,
)
from netexp.kernels._labels import add_by_cell as add_by_cell, add_cell_rows as add_cell_rows
from netexp.kernels._louvain import move_units as move_units
from netexp.kernels._rows import (
    closed_min as closed_min,
    closed_sum as closed_sum,
    components as components,
    compress as compress,
    inspect_rows as inspect_rows,
    keep_strongest as keep_strongest,
    owners as owners,
    triangles as triangles,
    uniform_exposure as uniform_exposure,
)
from netexp.kernels._shuffles import shuffled_sums as shuffled_sums
from netexp.kernels._spectral import (
    conflict_rows as conflict_rows,
    power_iterate as power_iterate,
    rescale as rescale,
)
from netexp.kernels._text import integer_lines as integer_lines, integer_pairs as integer_pairs

__all__: list[str] = []
