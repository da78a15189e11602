"""Offline policy evaluation on clinical logs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ope.findings import Finding, InputError
from ope.version import __version__

if TYPE_CHECKING:
    from ope.evaluation import Evaluation, evaluate
    from ope.log import Log
    from ope.policies import Policy
    from ope.report import write_report
    from ope.tables import read_table

__all__ = [
    "Evaluation",
    "Finding",
    "InputError",
    "Log",
    "Policy",
    "__version__",
    "evaluate",
    "read_table",
    "write_report",
]

# Imported on first use, so that `ope --help` does not wait for pandas and scikit-learn.
_HOMES = {
    "Evaluation": "evaluation",
    "Log": "log",
    "Policy": "policies",
    "evaluate": "evaluation",
    "read_table": "tables",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ope' has no attribute {name!r}")
    return getattr(import_module(f"ope.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
