"""The network: who can affect whom."""

from netexp.network._convert import as_network
from netexp.network._network import Network

# isort: split
# For the neighbouring packages, and not public:
from netexp.network._build import (
    from_ties as from_ties,
    number_ids as number_ids,
    sorted_ids as sorted_ids,
    widened as widened,
)
from netexp.network._convert import check_direction as check_direction, matrix_ties as matrix_ties
from netexp.network._doubts import odd_ends as odd_ends, too_dense as too_dense
from netexp.network._from_roster import Statement as Statement, from_roster as from_roster
from netexp.network._groups import GroupNetwork as GroupNetwork
from netexp.network._network import (
    WHOLE_NETWORK_ADVICE as WHOLE_NETWORK_ADVICE,
    Graph as Graph,
    Rows as Rows,
    Sums as Sums,
    assemble as assemble,
    made as made,
)
from netexp.network._not_ties import other_kind as other_kind
from netexp.network._places import (
    DISTANCES as DISTANCES,
    EARTH as EARTH,
    WIDER as WIDER,
    PlaceNetwork as PlaceNetwork,
)
from netexp.network._radius import (
    ample_neighbours as ample_neighbours,
    degree_columns as degree_columns,
)
from netexp.network._two_sides import (
    TwoSidedNetwork as TwoSidedNetwork,
    check_one_side as check_one_side,
)

__all__ = ["Network", "as_network"]
