"""The third stage: deciding what a table's columns hold."""

from netexp.io._layout._choose import FORMATS, Options, describe, find_layout, with_header
from netexp.io._layout._evidence import (
    Layout,
    check_restarts,
    home_of_groups,
    repeats_within,
    restart_advice,
)
from netexp.io._layout._matrix import TICKS, Matrix, find_matrix, memberships
from netexp.io._layout._nominations import items
