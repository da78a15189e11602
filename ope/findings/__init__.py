"""What we tell the user: errors that stop the work, and findings that qualify it."""

from ope.findings.disclosure import count, disclose, share
from ope.findings.errors import InputError, choose, listing, nearest, quoted, unknown, whole_number
from ope.findings.finding import SEVERITIES, Finding, Severity, by_severity

__all__ = [
    "SEVERITIES",
    "Finding",
    "InputError",
    "Severity",
    "by_severity",
    "choose",
    "count",
    "disclose",
    "listing",
    "nearest",
    "quoted",
    "share",
    "unknown",
    "whole_number",
]
