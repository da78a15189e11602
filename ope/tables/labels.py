"""When two spellings name the same action or category."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

from ope.findings import InputError, listing, nearest, quoted

Label = str | int | float | bool
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)")
_DIAGNOSIS = re.compile(r"([0-9]{3}|[Vv][0-9]{2}|[Ee][0-9]{3})(\.[0-9]{1,2})?")  # as ICD-9 writes them
_LETTERED = re.compile(r"[A-Za-z][0-9]{2,3}(\.[0-9]{1,4})?")
_PADDED = re.compile(r"0[0-9]+(\.[0-9]+)?")
_NAMED_CODES = re.compile(r"(?i)icd|diagnos|(?<![a-z])(dx|diag|drg|cpt|opcs|proc|procedure|code)s?(?![a-z])")
_NAMED_MEASURE = re.compile(
    r"(?i)dose|weight|height|glucose|sodium|cholesterol|platelet|pressure"
    r"|(?<![a-z])(age|[sd]?bp|mg|ml|kg|lbs?|cm|mmol|mmhg|days|years|cost)(?![a-z])"
)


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


def spelling(label: Any) -> str:
    """As `key`, but text that spells a number stays as it was written."""
    return label.strip() if isinstance(label, str) and _NUMBER.fullmatch(label.strip()) else key(label)


def _fills_its_range(numbers: Iterable[str]) -> bool:
    """Measurements crowd together, where the codes in use lie scattered."""
    wholes = np.unique([int(float(number)) for number in numbers])
    return len(wholes) >= 8 and bool(np.median(np.diff(wholes)) <= 5)


def are_codes(values: Iterable[Any], name: object = "") -> bool:
    """Whether these are codes such as 250.0 and 250.00, which reading them as numbers would confuse."""
    texts = {value.strip() for value in values if isinstance(value, str)}
    numbers = {text for text in texts if len(text) <= 40 and _NUMBER.fullmatch(text)}
    lettered = set(filter(_LETTERED.fullmatch, texts))
    diagnoses = set(filter(_DIAGNOSIS.fullmatch, numbers))
    if lettered and numbers and diagnoses == numbers and any(map(_DIAGNOSIS.fullmatch, lettered)):
        return True
    if len(set(map(Decimal, numbers))) == len(numbers) or any(number[0] in "+-" for number in numbers):
        return False
    if lettered or (_NAMED_CODES.search(str(name)) and not _NAMED_MEASURE.search(str(name))):
        # 1 beside 1.0 is what joining two exports gives, whatever the column is.
        return bool(lettered or diagnoses) or not _whole_either_way(numbers)
    if _NAMED_MEASURE.search(str(name)) or _whole_either_way(numbers):
        return False
    return any(map(_PADDED.fullmatch, numbers)) or (diagnoses == numbers and not _fills_its_range(numbers))


def _whole_either_way(numbers: set[str]) -> bool:
    return all(re.fullmatch(r"(0|[1-9][0-9]*)(\.0)?", number) for number in numbers)


def keys(values: Sequence[Any], name: object = "") -> list[str]:
    """The `key` of each of a column's values, or its `spelling` if they are codes."""
    return list(map(spelling if are_codes(values, name) else key, values))


def order(label: Label) -> tuple[float, str]:
    """Numbers by size, then text by alphabet."""
    text = key(label)
    return (float(text), "") if _NUMBER.fullmatch(text) else (float("inf"), text)


def position(label: Any, actions: Sequence[Label]) -> int | None:
    """Among codes, text must be spelt as the action is, and a number must fit only one."""
    wanted = key(label)
    alike = [index for index, action in enumerate(actions) if key(action) == wanted]
    if not alike or not _NUMBER.fullmatch(wanted):
        return alike[0] if alike else None
    if isinstance(label, str):
        if exact := [index for index in alike if spelling(actions[index]) == spelling(label)]:
            return exact[0]
        if are_codes(actions) and "." in f"{label}{actions[alike[0]]}":
            return None
    return alike[0] if len(alike) == 1 else None


def refuse_misspelling(label: Any, actions: Sequence[Label], source: str) -> None:
    """Stop at a label that is not an action and is more likely a slip than a new treatment."""
    text, known = key(label), {key(action): action for action in actions}
    if alike := [action for action in actions if key(action) == text]:
        raise InputError(
            f"{source} names the action {quoted(label)}, but the log's actions are codes, which differ by their "
            f"spelling. Write it as text, exactly as the log does: {listing(alike)}."
        )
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
