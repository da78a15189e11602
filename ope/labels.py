"""When two spellings name the same action."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

from ope.findings import InputError, listing, nearest, quoted

Label = str | int | float | bool
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)")


def plain(label: Any) -> Label:
    """The label as a JSON value, with whole numbers as integers."""
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, Real | Decimal):
        # Through text, so that a single-precision 0.1 stays 0.1.
        return int(label) if float(label).is_integer() else float(str(label))  # type: ignore[arg-type]
    return str(label).strip()


def key(label: Any) -> str:
    """One spelling for 1, "1", 1.0 and True; and one for "Aspirin" and "aspirin "."""
    label = plain(label)
    if isinstance(label, str):
        text = " ".join(normalize("NFKC", label).replace("−", "-").casefold().split())
        if len(text) > 40 or not _NUMBER.fullmatch(text):
            return {"true": "1", "false": "0"}.get(text, text.rstrip(".") or text)
        label = plain(Decimal(text))
    return str(int(label) if isinstance(label, bool) else label)


def order(label: Label) -> tuple[float, str]:
    """Numbers by size, then text by alphabet."""
    text = key(label)
    return (float(text), "") if _NUMBER.fullmatch(text) else (float("inf"), text)


def position(label: Any, actions: Sequence[Label]) -> int | None:
    keys = [key(action) for action in actions]
    return keys.index(key(label)) if key(label) in keys else None


def refuse_misspelling(label: Any, actions: Sequence[Label], source: str) -> None:
    """Stop at a label that is not an action and is more likely a slip than a new treatment."""
    text, known = key(label), {key(action): action for action in actions}
    numeric, numeric_log = bool(_NUMBER.fullmatch(text)), all(_NUMBER.fullmatch(other) for other in known)
    if numeric and any(_NUMBER.fullmatch(other) for other in known):
        return
    close = nearest(text, known, cutoff=0.7) or next(
        (other for other in known if other.startswith(text) or text.startswith(other)), None
    )
    if close is not None or numeric != numeric_log:
        hint = f"Did you mean {quoted(known[close])}? " if close else ""
        raise InputError(
            f"{source} names the action {quoted(label)}, which is not in the log. {hint}The log's actions "
            f"are {listing(actions)}. If it is a real action that nobody received, list it in `actions`."
        )
