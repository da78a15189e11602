"""Results as one self-contained HTML file. Pages show stored numbers and compute no statistic."""

from ope.report.writer import write_report

__all__ = ["write_report"]
