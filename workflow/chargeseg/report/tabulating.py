"""Until the scripts call `writing`."""

from chargeseg.report.tables import tabulate

__all__ = ["tabulate"]
