"""A first pass over a log on disk: what it holds, and a random sample of its rows."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ope import labels
from ope.arrays import Ints
from ope.draws import SKETCH, Distinct, subset
from ope.findings import InputError, quoted
from ope.labels import Label
from ope.log.actions import MAX_ACTIONS, read_actions
from ope.log.builder import Known, assemble
from ope.log.extent import Extent, extremes
from ope.log.outcomes import read_outcome
from ope.log.patients import patient_keys
from ope.log.records import Records
from ope.log.scan import Scan
from ope.tables.columns import try_numbers
from ope.tables.parts import Part


@dataclass(frozen=True)
class Arm:
    label: Label
    rows: int
    lost: int
    least: float  # of the logged propensities
    most: float

    def pooled(self, other: "Arm") -> "Arm":
        return Arm(
            self.label,
            self.rows + other.rows,
            self.lost + other.lost,
            min(self.least, other.least),
            max(self.most, other.most),
        )


@dataclass(frozen=True)
class Census:
    arms: dict[str, Arm]  # by the label's key
    total: float
    seen: tuple[float, float]
    binary: bool
    patients: Distinct  # of the rows that will be analysed
    repeats: bool  # whether some batch had a patient twice
    sample: list[tuple[Ints, pa.Table]]

    def pooled(self, other: "Census") -> "Census":
        arms = other.arms | {
            key: arm.pooled(other.arms[key]) if key in other.arms else arm for key, arm in self.arms.items()
        }
        if len(arms) > MAX_ACTIONS:
            raise InputError(
                f"The action column has over {MAX_ACTIONS} values, so it is probably a dose or an identifier. "
                "Band it with `derive`."
            )
        patients, repeats = self.patients.pooled(other.patients), self.repeats or other.repeats
        seen = min(self.seen[0], other.seen[0]), max(self.seen[1], other.seen[1])
        binary = self.binary and other.binary
        return Census(arms, self.total + other.total, seen, binary, patients, repeats, self.sample + other.sample)


EMPTY = Census({}, 0.0, (np.inf, -np.inf), True, Distinct(np.zeros(0, np.uint64)), False, [])


def count_rows(scan: Scan, part: Part) -> int:
    return sum(len(rows) for *_, rows in scan.batches(part))


def _of_batch(scan: Scan, table: pd.DataFrame, rows: Ints, keep_lost: bool) -> Census:
    roles = scan.roles.spelt_as_in(table)
    action, actions, _ = read_actions(table, replace(roles, actions=(), propensity=None, available={}), rows)
    outcome = read_outcome(table[roles.reward], rows, roles.reward_range, roles.event)
    lost = np.isnan(outcome.values)
    chances = try_numbers(table[roles.propensity])[0] if isinstance(roles.propensity, str) else np.zeros(len(rows))
    arms = {}
    for index, label in enumerate(actions):
        own = chances[mine := action == index]
        arms[labels.key(label)] = Arm(label, len(own), int(lost[mine].sum()), float(own.min()), float(own.max()))
    keys = patient_keys(table, roles.patient, rows)[~lost | keep_lost]
    patients = Distinct.of(keys)
    repeats = len(patients.smallest) < min(len(keys), SKETCH)
    return Census(
        arms, float(np.nansum(outcome.values)), extremes(outcome.values), outcome.binary, patients, repeats, []
    )


def take_census(scan: Scan, size: int, of: int, seed: int, keep_lost: bool, part: Part) -> Census:
    def one(start: int, batch: pa.Table, table: pd.DataFrame, rows: Ints) -> Census:
        chosen = rows[subset(rows, size, of, seed)]
        return replace(_of_batch(scan, table, rows, keep_lost), sample=[(chosen, batch.take(chosen - start))])

    return reduce(Census.pooled, (one(*each) for each in scan.batches(part)), EMPTY)


def conclude(census: Census, scan: Scan) -> tuple[Known, Records, Extent]:
    """What every batch must agree on; the sample, with its rows that lack an outcome; and the whole log's counts."""
    arms: list[Any] = sorted(census.arms.values(), key=lambda arm: labels.order(arm.label))
    given, lost = np.array([arm.rows for arm in arms]), np.array([arm.lost for arm in arms])
    if given.sum() == lost.sum():
        raise InputError(f"No row has an outcome in {quoted(scan.roles.reward)}. Check the column, and `where`.")
    constant = all(arm.least == arm.most for arm in arms)
    known = Known(
        tuple(arm.label for arm in arms), np.array([arm.least for arm in arms]) if constant else None, census.binary
    )
    rows, batches = zip(*census.sample, strict=True)
    table, kept = scan.frame(pa.concat_tables(batches), np.concatenate(rows))
    records = assemble(table, scan.roles, kept, scan.source_rows, [], known)
    extent = Extent(given, lost, len(census.patients), census.patients.smallest, census.total, census.seen)
    return known, records, extent.padded(len(records.actions))
