"""Property tests for your own designs and estimators. It needs the ``testing`` extra."""

from netexp._messages import require as _require

_require("hypothesis", "testing", "netexp.testing")

from netexp.testing._checks import check_design, check_estimator  # noqa: E402
from netexp.testing._strategies import networks, outcome_models, weights  # noqa: E402

__all__ = ["check_design", "check_estimator", "networks", "outcome_models", "weights"]
