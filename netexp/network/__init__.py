"""The network: who can affect whom."""

from netexp.network._build import from_ties, number_ids, sorted_ids, widened
from netexp.network._convert import as_network, check_direction, matrix_ties
from netexp.network._doubts import GROUP_NAMES, odd_ends, other_kind, too_dense
from netexp.network._from_roster import Statement, from_roster
from netexp.network._groups import GroupNetwork, TwoSidedNetwork
from netexp.network._network import WHOLE_NETWORK_ADVICE, Graph, Network, Rows, assemble, made
from netexp.network._places import DISTANCES, EARTH, WIDER, PlaceNetwork, ample_neighbours
from netexp.network._transformers import DropWeakTies, Hops, Symmetrize
