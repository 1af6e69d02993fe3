"""Property tests for your own designs and estimators. It needs the ``testing`` extra."""

from netexp._support.messages import require as _require

_require("hypothesis", "testing", "netexp.testing")

from netexp.testing._checks import check_design, check_estimator
from netexp.testing._strategies import networks, outcome_models, weights

__all__ = ["check_design", "check_estimator", "networks", "outcome_models", "weights"]
