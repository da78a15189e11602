"""Sites, shown with partial pooling: a small site's estimate is drawn towards the rest."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc, chdtrc, ndtri

from ope.findings import quoted
from ope.findings.disclosure import safe_parts
from ope.safety.case import Case
from ope.safety.effects import local_bar
from ope.safety.gate import Gate, Status
from ope.safety.parts import Part, levels_of
from ope.utils.arrays import effective_size

SHOWN = 20


def pooled(means: Any, variances: Any) -> tuple[Any, Any, float, float]:
    """Empirical Bayes means and errors, DerSimonian and Laird's spread between sites, and Cochran's p-value."""
    weights = 1 / variances
    scatter = float(weights @ (means - weights @ means / weights.sum()) ** 2)
    between = max(scatter - (len(means) - 1), 0) / (weights.sum() - weights @ weights / weights.sum())
    weights = 1 / (variances + between)
    shrinkage, centre = variances * weights, weights @ means / weights.sum()
    errors = np.sqrt((1 - shrinkage) * variances + shrinkage**2 / weights.sum())
    return means + shrinkage * (centre - means), errors, float(np.sqrt(between)), float(chdtrc(len(means) - 1, scatter))


def _plainly_lacking(case: Case, alpha: float) -> bool:
    """Small sites pass the limit on missing outcomes by chance, hence a binomial test on the effective patients."""
    records = case.everyone.records
    patient = pd.factorize(records.patient)[0]
    for weights in case.reliance:
        size = effective_size(np.bincount(patient, weights))
        lost = size * (weights @ ~records.observed) / weights.sum()
        if lost > 0 and betainc(lost, size - lost + 1, case.plan.max_missing) < alpha:
            return True
    return False


def _lacking(case: Case, column: str) -> dict[str, Case]:
    records = case.everyone.records
    codes, names = levels_of(records, column, case.settings.min_count)
    sites = {names[index]: case.within(codes == index) for index in np.unique(codes[~records.observed])}
    alpha = (1 - case.settings.confidence) / len(names)
    return {name: site for name, site in sites.items() if _plainly_lacking(site, alpha)}


def site_gate(case: Case, column: str) -> tuple[Gate, dict[str, Any] | None]:
    bar, least = local_bar(case), case.settings.min_count
    codes, names = levels_of(case.scored.records, column, least)
    scores = case.row_scores()[0]
    sizes = np.bincount(codes)
    means = np.bincount(codes, scores) / sizes
    by_patient = pd.Series(scores - means[codes]).groupby([codes, case.patient_codes]).sum()
    patients, own = by_patient.groupby(level=0).size().to_numpy(), (by_patient**2).groupby(level=0).sum().to_numpy()
    if (patients >= least).sum() < 2 or not own.any():
        sentence = f"Fewer than two sites in {quoted(column)} are large enough to compare."
        return Gate(
            "sites", column, "inconclusive", sentence, case.unit, np.nan, settle="More sites.", **bar.shown()
        ), None
    # A small site with no events would look precise by its own variance, so none gets less than the typical one.
    variances = np.maximum(own / sizes, own.sum() / sizes.sum()) / sizes
    shrunk, errors, spread, p_value = pooled(means, variances)
    # Pooling assumes that sites vary smoothly, and would draw a lone harmed one back to the rest.
    surprise = bar.sign * (means - np.average(means, weights=1 / variances)) / np.sqrt(variances)
    apart = (surprise > ndtri(1 - (1 - case.settings.confidence) / len(names))) & (bar.sign * means > bar.limit)
    reach = float(ndtri((1 + case.levels.passing) / 2)) * errors
    ranked = [
        int(index)
        for index in np.lexsort((-bar.sign * means, -bar.sign * shrunk.round(12), ~apart))
        if patients[index] >= least
    ]
    counts = safe_parts(patients.tolist(), least)
    rows = [
        {
            "name": names[i],
            "patients": counts[i],
            "unpooled": means[i],
            "value": shrunk[i],
            "low": shrunk[i] - reach[i],
            "high": shrunk[i] + reach[i],
        }
        for i in ranked[:SHOWN]
    ]
    status: Status = "pass" if bar.sign * rows[0]["value"] <= bar.limit and not apart[ranked[0]] else "inconclusive"
    if status != "pass":
        everyone, labels = levels_of(case.everyone.records, column, least)
        site = np.array(labels)[everyone] == names[ranked[0]]
        part = Part(names[ranked[0]], replace(case, levels=case.levels.among(len(names))).within(site), bar)
        status = "fail" if part.status == "fail" else status
    ending = {"pass": "within the margin", "inconclusive": "outside the margin", "fail": "and its own rows show harm"}[
        status
    ]
    sentence = (
        f"After pooling, the least favourable of {len(ranked)} sites, {quoted(rows[0]['name'])}, has a difference of "
        f"{case.amount(rows[0]['value'])}{case.per}, {ending}."
    )
    if apart[ranked[0]]:
        sentence = (
            f"Of {len(ranked)} sites, {quoted(rows[0]['name'])} stands apart: on its own rows the difference is "
            f"{case.amount(rows[0]['unpooled'])}{case.per}, outside the margin."
        )
    settle = "More patients from that site."
    if status == "pass" and case.missing and (lacking := _lacking(case, column)):
        status, settle = "inconclusive", "Recover the missing outcomes."
        name = max(lacking, key=lambda name: lacking[name].missing_share)
        sentence += f" But at {quoted(name)} the outcome is {lacking[name].missing_words}."
    numbers = {key: rows[0][key] for key in ("value", "low", "high")}
    gate = Gate("sites", column, status, sentence, case.unit, settle=settle, **numbers, **bar.shown())
    return gate, {
        "column": column,
        "sites": rows,
        "n_sites": len(ranked),
        "spread": spread,
        "p_value": p_value,
    } | bar.shown()
