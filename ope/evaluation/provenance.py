"""What is needed to repeat an evaluation."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ope.evaluation.settings import Settings
from ope.expressions import Expression
from ope.log import Records
from ope.policies import Spec
from ope.tables import columns
from ope.tables.reading import fold


def columns_used(policies: Mapping[str, Any], settings: Settings) -> list[str]:
    """Those that specs and supplied predictions name. What a file or a Python policy reads cannot be told."""
    models = [model for model in (settings.reward_model, settings.propensity_model) if isinstance(model, Mapping)]
    read = [name for spec in map(Spec.of, policies.values()) if spec for name in spec.columns or ()]
    return [*(name for model in models for name in model.values()), *read]


def data_hash(records: Records, others: Iterable[str]) -> str:
    """SHA-256 over the columns that have a role, and `others`. The same values give the same hash from any format."""
    digest = hashlib.sha256()
    for name in sorted({*records.roles.columns, *(columns.find(records.table, name) for name in others)}):
        column = records.table[name]
        if columns.is_quantity(column):
            values = columns.as_quantity(column)
            cells = np.where(np.isnan(values), np.nan, values + 0.0)
        else:
            cells = pd.util.hash_array(columns.as_text(column).to_numpy())
        digest.update(name.encode(errors="replace") + b"\0")
        digest.update(cells.data)
    return digest.hexdigest()


def without_patients(text: str, records: Records) -> str:
    """An expression that names a patient column probably spells out identifiers, so it is not shown."""
    named = {fold(name) for name in Expression(text, "It").columns}
    return "(withheld: it names patients)" if named & set(map(fold, records.roles.patient)) else text


def describe_policy(policy: Any, records: Records) -> str:
    """A spec's text. Of other forms only the kind is told, since they may hold patients' rows."""
    if (spec := Spec.of(policy)) is None:
        return f"Python {type(policy).__name__}"
    return f"rule:{without_patients(spec.argument, records)}" if spec.kind == "rule" else str(spec)


def describe_settings(settings: Settings, records: Records) -> dict[str, Any]:
    roles = records.roles
    declared = ("context", "propensity", "patient", "available", "time", "adaptive")
    described = {name: getattr(roles, name) for name in declared} | {
        "derive": {name: without_patients(text, records) for name, text in roles.derive.items()},
        "where": roles.where and without_patients(roles.where, records),
        "event": None if roles.event is None else str(roles.event),
    }
    return described | settings.described()
