"""Compiled loops: arrays in, arrays out. Nothing here is public.

A network reaches a kernel as compressed rows ``ptr, idx`` of uint32: row ``i`` is
``idx[ptr[i]:ptr[i + 1]]``. Unsigned indices spare numba its test for negative ones.
"""

from netexp.kernels._clustering import (
    add_one_hop_maxes,
    add_three_nets,
    by_falling_size,
    one_hop_max,
    three_net,
)
from netexp.kernels._communities import merge, move_units, settle
from netexp.kernels._exposure import coins_needed, isolation_sums
from netexp.kernels._independent import independent_set, spread_shares
from netexp.kernels._isolation import (
    Clocks,
    Neighbourhoods,
    find_probes,
    isolate,
    score_draws,
    set_clocks,
)
from netexp.kernels._rows import (
    closed_min,
    closed_sum,
    components,
    compress,
    inspect_rows,
    keep_strongest,
    owners,
    triangles,
    uniform_exposure,
)
from netexp.kernels._spectral import conflict_rows, power_iterate, rescale
from netexp.kernels._sums import (
    BANDS,
    add_by_cell,
    add_cell_rows,
    band_sums,
    coin_rows,
    linked_sum,
    shuffled_sums,
    tie_bands,
)
from netexp.kernels._text import (
    distinct_cells,
    integer_lines,
    integer_pairs,
    number_cells,
    split_cells,
)
