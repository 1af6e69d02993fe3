"""Self-contained HTML pages to send to a colleague. They need the ``plot`` extra."""

from netexp.report._plans import report_assignment, report_comparison
from netexp.report._results import report_analysis, report_estimate

__all__ = ["report_analysis", "report_assignment", "report_comparison", "report_estimate"]
