"""The network: who can affect whom."""

from netexp.network._convert import as_network
from netexp.network._network import Network

__all__ = ["Network", "as_network"]
