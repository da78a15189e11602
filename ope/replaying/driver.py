"""Replay with bootstrap intervals."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import stdtrit

from ope.agents.catalogue import untold
from ope.agents.core import number
from ope.checks.design import design_findings
from ope.evaluation.decisions import decision_scores
from ope.evaluation.settings import Settings
from ope.findings import Finding, InputError, choose, count, quoted, share, whole_number
from ope.findings.disclosure import safe_count
from ope.log import Log, Records, records_of
from ope.replaying.methods import Pass, Stream, dr_ns, rejection
from ope.simulator.acting import as_gain, fresh_agent
from ope.simulator.catalogue import by_name
from ope.simulator.tabular import agent_context
from ope.tables import columns
from ope.utils.arrays import Floats, Ints
from ope.utils.results import TableResult, seeds
from ope.utils.workers import single_threaded

METHODS = {"replay": rejection, "rejection": rejection, "dr_ns": dr_ns, "bred": rejection}
NEED_UNIFORM = ("replay", "bred")
FEW_ROUNDS = 100
RARE_SHARE = 0.05
OPTIONS = dict.fromkeys(("reward_model", "propensity_model", "folds", "confidence", "min_count", "seed", "n_jobs"))


@dataclass(frozen=True)
class _Replayer:
    stream: Stream
    order: Ints  # the rows in time
    patient: Ints  # of each of them, from 0
    agent: Any
    options: dict[str, Any]
    pace: float  # the rounds expected of each row, which sets the horizon that a spec's agent is told

    def paced(self, method: str, seed: int) -> "_Replayer":
        """The rounds of DR-ns depend on the agent, so trial passes find them."""
        paced = self
        for _ in range(3 if method == "dr_ns" and isinstance(self.agent, str) else 0):
            pace = paced.run(method, seed, resampled=False).rounds / len(self.order)
            if abs(pace - paced.pace) <= 0.1 * paced.pace:
                break
            paced = replace(self, pace=pace)
        return paced

    def run(self, method: str, seed: int, *, resampled: bool) -> Pass:
        rng, rows = np.random.default_rng(seed), self.order
        if resampled:
            n_patients = int(self.patient.max()) + 1
            copies = np.bincount(rng.integers(n_patients, size=n_patients), minlength=n_patients)
            rows = rng.permutation(np.repeat(rows, copies[self.patient]))
        if method == "bred":  # Enough draws to restore a horizon as long as the log.
            rows = rng.choice(rows, round(len(rows) / self.pace))
        horizon = max(round(len(rows) * self.pace), 2 * self.options["n_actions"])
        with single_threaded():
            return METHODS[method](
                self.stream, fresh_agent(self.agent, horizon=horizon, seed=seed, **self.options), rows, rng
            )


def _interval(value: float, replicates: Floats, confidence: float, n_patients: int) -> tuple[float, float]:
    """Student's, stretched to the replicates' own quantiles: an agent's mean reward can be far from normal."""
    replicates = replicates[np.isfinite(replicates)]
    if len(replicates) < 10:
        return -np.inf, np.inf
    spread = replicates.std(ddof=1) * np.sqrt(n_patients / (n_patients - 1))
    reach = spread * stdtrit(min(len(replicates), n_patients) - 1, (1 + confidence) / 2)
    low, high = np.quantile(replicates, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(min(low, value - reach)), float(max(high, value + reach))


def _pass_findings(method: str, done: Pass, rows: int) -> Iterator[Finding]:
    if done.rounds < FEW_ROUNDS:
        message = f"Under {method} the agent got {count(done.rounds)} rounds, so this says little of how it learns."
        yield Finding("few_rounds", "warning", message, "Use a longer log, or one with more even propensities.")
    if done.unsupported_share > 0.001:
        message = (
            f"Under {method}, {done.unsupported_share:.1%} of the agent's choices had no chance of being logged. "
            "Its value is not identified."
        )
        yield Finding("unsupported_action", "critical", message, "Declare where actions were not `available`.")
    if done.rare_share > RARE_SHARE:
        message = (
            f"Under {method}, about {done.rare_share:.0%} of the agent's choices were less likely to be logged than "
            "any action in the log. Its value leaves them out, or rests on the reward model."
        )
        yield Finding("poor_overlap", "critical", message, "Use a longer log, or one with more even propensities.")
    if done.capped_share > 0.01:
        message = (
            f"Under {method}, {share(done.capped_share * rows, rows)} of rows taught the agent less often than "
            "they should have."
        )
        yield Finding("replay_bias", "info", message)


def _names(what: str, given: Any) -> list[str]:
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    if not isinstance(given, Iterable):
        raise InputError(f"{what} must be a name or a list of names, not {quoted(given)}.")
    return list(given)


def _feedback(records: Records, names: Sequence[str]) -> Floats | None:
    found = [records.table[columns.find(records.table, name)] for name in names]
    values = [columns.as_numbers(column, records.row, "Feedback must be a number.") for column in found]
    for column, numbers in zip(found, values, strict=True):
        if (gaps := np.isnan(numbers)).any():
            columns.refuse_rows(column, gaps, records.row, "feedback is needed in every row. Fill it in with `derive`.")
    return np.column_stack(values) if values else None


def replay(
    log: Log,
    agent: Any,
    *,
    methods: Sequence[str] | None = None,
    feedback: Sequence[str] = (),
    floor: float = 0.0,
    batch: int = 1,
    n_resamples: int = 50,
    progress: Callable[[str], object] | None = None,
    **options: Any,
) -> TableResult:
    """Estimate a learning agent's mean outcome over its first rounds, starting each time from a copy of it.

    Parameters
    ----------
    log, agent
        Past decisions; and an agent or its spec. Its arms follow `log.actions`. A spec's horizon is the number of
        rounds that the method is expected to yield.
    methods
        From "replay" and "bred", which need a uniform log, "rejection" and "dr_ns". By default, all that apply.
    feedback
        Columns that the agent's `observe` is given, such as the resources that each action used.
    floor, batch
        As for `simulate`.
    **options
        `reward_model`, `propensity_model`, `folds`, `confidence`, `min_count`, `seed` and `n_jobs`, as for `evaluate`.

    Returns
    -------
    A result whose `table` has a row for each method: `value`, `low`, `high`, and the `rounds` that it describes.
    """
    for option in options:
        choose("replay option", option, OPTIONS)
    methods, feedback, floor = _names("methods", methods), _names("feedback", feedback), number("floor", floor)
    n_resamples = whole_number("n_resamples", n_resamples, 20, 10**6)
    settings = Settings.of(**options, n_resamples=n_resamples, progress=progress)
    with single_threaded():
        scores = decision_scores(records_of(log), {}, settings)
    records, sample, models = scores.records, scores.sample, scores.estimand.models
    uniform = bool(np.allclose(sample.propensity, 1 / scores.counts.logged.sum(), rtol=0.02))
    findings = [*design_findings(records, sample, models), *records.findings, *models.findings]
    # The usual remedy is to weight for them, but an agent cannot learn from a row with no outcome.
    findings = [replace(f, remedy="Recover the outcomes.") if f.code == "missing_outcome" else f for f in findings]
    names = methods or ["replay" if uniform else "rejection", "dr_ns", "bred"]
    for name in names:
        choose("replay method", name, METHODS)
        if name in NEED_UNIFORM and not uniform:
            message = f"The method {name} needs a log whose actions were equally likely."
            if methods:
                raise InputError(f"{message} Use rejection or dr_ns.")
            findings.append(Finding("estimator_left_out", "info", message))
    if len(records.patients) < len(records):
        message = "Patients have several rows. Replay treats each row as a new decision with no carry-over."
        findings.append(Finding("replay_repeated_patients", "info", message))
    if lacking := untold(agent):
        message = f"The agent was not given {', '.join(lacking)}, so it acts as its plain counterpart would."
        findings.append(Finding("agent_uninformed", "warning", message, "Add it to the spec, as in NAME:key=value."))
    features = np.ascontiguousarray(agent_context(records).to_numpy(np.float64))
    stream = Stream(
        sample,
        features,
        as_gain(sample.reward, records.roles.goal, records.reward_range),
        records.available,
        _feedback(records, feedback),
    )
    shape = {"n_actions": len(records.actions), "n_features": features.shape[1], "floor": floor, "batch": batch}
    patient = pd.factorize(records.patient[records.chronology])[0]
    replayer = _Replayer(stream, records.chronology, patient, agent, shape, stream.least)
    rows = []
    for name in (name for name in names if uniform or name not in NEED_UNIFORM):
        settings.announce(f"Replaying by {name}")
        plain = max(n_resamples // 5, 10) if name == "bred" else 1
        *jobs, trial = seeds(settings.seed, plain + n_resamples + 1)
        run = delayed(replayer.paced(name, trial).run)
        passes = Parallel(settings.n_jobs)(run(name, seed, resampled=i >= plain) for i, seed in enumerate(jobs))
        done = Pass(*np.mean(passes[:plain], axis=0))
        replicates = np.array([each.value for each in passes[plain:]])
        low, high = _interval(done.value, replicates, settings.confidence, len(records.patients))
        low, high = np.clip([low, high], *(records.reward_range or (-np.inf, np.inf)))
        rounds = safe_count(round(done.rounds), settings.min_count)
        rows.append({"method": name, "value": done.value, "low": low, "high": high, "rounds": rounds})
        findings += _pass_findings(name, done, len(sample))
    telling = records.binary and isinstance(safe_count(sample.reward.sum(), settings.min_count, len(sample)), str)
    details = {
        "logged_care": {"value": None if telling else sample.reward.mean()},
        "outcome": records.roles.reward,
        "goal": records.roles.goal,
    }
    kept = ("reward_model", "propensity_model", "folds", "confidence", "n_resamples", "min_count")
    used = {"agent": next(iter(by_name(agent))), "floor": floor, "batch": batch} | {
        k: settings.described()[k] for k in kept
    }
    return TableResult("replay", rows, details, used, settings.seed, findings)
