"""The page for a safety review."""

from ope.report.review.page import review_page

__all__ = ["review_page"]
