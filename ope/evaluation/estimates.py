"""From bucket sums to the table of estimates."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

from ope.estimators import TUNED, modelled_share
from ope.evaluation import guarantees
from ope.evaluation.claims import Claim, Judge, basic_claim, claims_of, within
from ope.evaluation.scored import Scored
from ope.evaluation.settings import Settings
from ope.evaluation.totals import Paired, Plan, Totals
from ope.evaluation.widening import bounds_findings, drift_finding
from ope.findings import Finding, InputError, quoted
from ope.workers import in_threads

COLUMNS = ("policy", "estimator", "primary", "value", "se", "low", "high", "diff", "diff_low", "diff_high", "interval")


def _left_out(name: str, paired: Paired) -> str | None:
    """Why the estimator does not apply, if it does not."""
    if name not in paired.own.values:
        return "it needs the chance of every action, and the log has only that of the action taken"
    for whose, sums in (("it", paired.own), ("the baseline", paired.other)):
        if sums and not sums.values[name].defined:
            return f"no row matches {whose}"
        if (
            sums and name == "replay" and sums.capped > 0.02 * sums.overlap.rows**0.5
        ):  # Small beside its standard error.
            return "it needs the largest weight beforehand, and the sample of a large log missed some heavy ones"
    return None


def _leans_on_the_model(scored: Scored, policy: str, name: str, plan: Plan, se: float) -> bool:
    """Whether the model's bias, which no resampling sees, could matter beside the standard error."""
    if name not in TUNED:
        return name == "regression"
    view, names = scored.judging(policy), {policy, scored.baseline or policy}
    return any(view.span * modelled_share(name, view.weighted(each), plan[each][name]) > se / 10 for each in names)


def _method(scored: Scored, name: str, claims: tuple[Claim, Claim], method: str) -> Iterator[str]:
    """What was used, and why."""
    records = scored.records
    if method in guarantees.NAMES:
        yield guarantees.NAMES[method]
        return
    if method != "auto":
        yield method
    else:
        units = "patients" if scored.models.extent.repeated else "rows"
        tail = "" if scored.two_valued else "the studentised bootstrap (for a skewed outcome), "
        unseen = "events or heavy weights" if scored.two_valued or scored.usual_outcome is not None else "heavy weights"
        yield (
            f"the widest of the bootstrap over {units}, {tail}Student's t (for few or uneven patients) and the "
            f"score interval (for {unseen} that the log did not draw)"
        )
    if records.roles.adaptive and "dr" in name:
        yield "with adaptive weights, since a learning agent collected the log"
    if any(claim.alternative for claim in claims):
        yield "also holds DR's interval without adaptive weights, in case the value changed with time"
    if any(claim.unidentified for claim in claims):
        yield "unbounded, since some recommendations are unsupported and the outcome has no declared range"
    if any(claim.bounds for claim in claims):
        yield "includes worst-case bounds for recommendations that the log could not show"


class Estimates:
    """Every value and difference, resampled once. `findings` tell of the estimators left out and intervals widened."""

    def __init__(self, scored: Scored, plan: Plan, totals: Totals, settings: Settings) -> None:
        self._scored, self._plan, self._settings = scored, plan, settings
        self._claims: dict[tuple[str, str], tuple[Claim, Claim]] = {}
        self.findings: list[Finding] = []
        self._logged = basic_claim(scored, [(1, None)], totals.logged, totals.logged)
        # Threads pay only on a large log's sample.
        self._workers = settings.workers if len(scored.records) < scored.models.extent.rows else 1
        made = in_threads(lambda each: claims_of(scored, *each), totals.policies.items(), self._workers)
        for (policy, paired), (value, difference) in zip(totals.policies.items(), made, strict=True):
            self.findings += bounds_findings(policy, paired, value, difference)
            if value.alternative and settings.interval not in guarantees.NAMES:
                self.findings.append(drift_finding(policy))
            for name in settings.estimators:
                if reason := _left_out(name, paired):
                    message = f"The estimator {name} is left out for {quoted(policy)}: {reason}."
                    if name == settings.primary:
                        raise InputError(f"{message} Add dr to the estimators.")
                    self.findings.append(Finding("estimator_left_out", "info", message, policy=policy))
                else:
                    self._claims[policy, name] = (
                        value.about(paired.own.values[name]),
                        difference.about(paired.difference(name)),
                    )
        self._judge = Judge([self._logged, *sum(self._claims.values(), ())], settings.n_resamples, settings.seed)

    def logged_care(self) -> dict[str, float]:
        method = "auto" if self._settings.interval in guarantees.NAMES else self._settings.interval
        low, high = self._judge.limits(self._logged, self._settings.confidence, method)
        return {"value": self._logged.statistic.value, "low": low, "high": high}

    def rows(self, method: str) -> list[dict[str, Any]]:
        return list(chain(*in_threads(partial(self._rows_of, method=method), self._plan, self._workers)))

    def _rows_of(self, policy: str, method: str) -> list[dict[str, Any]]:
        scored, settings, rows, exact = self._scored, self._settings, [], None
        if method in guarantees.NAMES:
            exact = guarantees.guaranteed(scored, policy, method, settings.confidence, settings.seed)
        for name in settings.estimators:
            if (claims := self._claims.get((policy, name))) is None:
                continue
            value, difference = (claim.statistic for claim in claims)
            notes = list(_method(scored, name, claims, method))
            if exact:
                limits = list(map(within, exact, claims))
            else:
                limits = [self._judge.limits(claim, settings.confidence, method) for claim in claims]
                if _leans_on_the_model(scored, policy, name, self._plan, value.se):
                    notes.append("leaves out the reward model's own error")
            primary = name == settings.primary
            cells = (policy, name, primary, value.value, value.se, *limits[0], difference.value, *limits[1])
            rows.append(dict(zip(COLUMNS, (*cells, "; ".join(notes)), strict=True)))
        return rows
