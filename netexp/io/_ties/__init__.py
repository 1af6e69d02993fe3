"""The last stage: from a layout or a graph format to ties, and from ties to a Network."""

from netexp.io._ties._from_table import integer_ties, table_ties
from netexp.io._ties._network import Ties, check_declared, roster_ids, stated_direction, to_network
