"""How well the nuisance models fit: each one's loss and calibration, and findings where it is plainly off."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ope.diagnostics.calibration import Calibration, calibration
from ope.diagnostics.clustering import design_effect
from ope.estimators.sample import Sample
from ope.findings import Finding
from ope.log import Records
from ope.models import Models
from ope.models.crossfit import CrossFitted
from ope.utils.arrays import Floats, Ints, Keys, pick
from ope.utils.draws import Buckets

CURVES_SHOWN = 6
# Miscalibration must be beyond chance, which a large log makes easy, and also large enough to matter: in standard
# deviations of the outcome for the reward model, and as a probability for the propensities.
MISCALIBRATION_P_VALUE, REWARD_TOLERANCE, PROPENSITY_TOLERANCE = 1e-4, 0.15, 0.03


class Forecast(NamedTuple):
    """Held-out predictions, beside what happened."""

    label: str
    predicted: Floats
    observed: Floats
    patient: Keys
    binary: bool
    cluster: Keys | None = None
    sampling_weights: Floats | None = None

    def curve(self, bucket: Ints, min_count: int) -> Calibration:
        return calibration(
            self.predicted,
            self.observed,
            bucket,
            min_count,
            binary=self.binary,
            sampling_weights=self.sampling_weights,
            design_effect=design_effect([self.observed - self.predicted], self.cluster, self.sampling_weights),
        )


def patient_buckets(records: Records, buckets: Buckets) -> Ints:
    """For counting the patients behind what is shown. The `buckets` of resampling serve, unless they are clusters."""
    of_patients = buckets if records.cluster is None else Buckets.of(records.patients, buckets.seed)
    return of_patients.assign(records.patient)


def reward_forecast(records: Records, sample: Sample) -> Forecast:
    seen = records.observed
    predicted = pick(sample.predictions, sample.action)[seen]
    cluster = None if records.cluster is None else records.cluster[seen]
    weights = None if sample.sampling_weights is None else sample.sampling_weights[seen]
    return Forecast(
        records.roles.reward, predicted, sample.reward[seen], records.patient[seen], records.binary, cluster, weights
    )


def propensity_forecasts(records: Records, sample: Sample) -> list[Forecast]:
    """For the commonest actions."""
    if sample.logging is None:
        return []
    sizes = np.bincount(sample.action, minlength=len(records.actions))
    arms = sorted(arm for arm in np.argsort(-sizes, kind="stable")[:CURVES_SHOWN] if sizes[arm])
    if len(arms) == 2:  # Their curves mirror each other.
        arms = arms[1:]
    return [
        Forecast(
            str(records.actions[arm]),
            sample.logging[:, arm].copy(),
            1.0 * (sample.action == arm),
            records.patient,
            True,
            records.cluster,
            sample.sampling_weights,
        )
        for arm in arms
    ]


def _summary(fitted: CrossFitted | None, loss_name: str, loss: float, curves: dict[str, Calibration]) -> dict[str, Any]:
    return {
        "name": fitted.name if fitted else "supplied",
        "loss_name": loss_name,
        "loss": loss,
        "candidates": [{"name": name, "loss": value} for name, value in (fitted.losses if fitted else {}).items()],
        "calibration": [{"label": label, "gap": curve.gap, "points": curve.points} for label, curve in curves.items()],
    }


def _reward_fit(
    records: Records, sample: Sample, models: Models, bucket: Ints, min_count: int
) -> tuple[dict[str, Any], list[Finding]]:
    forecast = reward_forecast(records, sample)
    curve, mean = (
        forecast.curve(bucket[records.observed], min_count),
        partial(np.average, weights=forecast.sampling_weights),
    )
    loss = float(mean((forecast.observed - forecast.predicted) ** 2))
    spread = np.sqrt(mean((forecast.observed - mean(forecast.observed)) ** 2))
    summary = _summary(models.reward, "mean squared error", loss, {records.roles.reward: curve})
    if not (curve.p_value < MISCALIBRATION_P_VALUE and curve.gap > REWARD_TOLERANCE * spread):
        return summary, []
    message = (
        f"The reward model's predictions miss the outcome by {curve.gap:.3g} on average, by tenth of prediction. "
        "The regression estimate is unreliable; DR is only less precise if the propensities are right."
    )
    return summary, [Finding("reward_miscalibrated", "info", message, "Try another reward model.")]


def _propensity_fit(
    records: Records, sample: Sample, models: Models, bucket: Ints, min_count: int
) -> tuple[dict[str, Any], list[Finding]]:
    curves = {each.label: each.curve(bucket, min_count) for each in propensity_forecasts(records, sample)}
    summary = _summary(models.propensity, "log loss", sample.mean(-np.log(sample.propensity)), curves)
    if records.propensity is not None:
        summary["name"] = "logged"
    worst = max((curve.gap for curve in curves.values() if curve.p_value < MISCALIBRATION_P_VALUE), default=0.0)
    if worst <= PROPENSITY_TOLERANCE:
        return summary, []
    message = f"The propensities miss how often actions were given by up to {worst:.0%}, which biases the estimates."
    remedy = "Use the default propensity model." if models.propensity else "Check how the propensities were recorded."
    return summary, [Finding("propensity_miscalibrated", "warning", message, remedy)]


def model_summaries(
    records: Records, sample: Sample, models: Models, min_count: int
) -> tuple[dict[str, Any], list[Finding]]:
    bucket = patient_buckets(records, models.buckets)
    reward, of_reward = _reward_fit(records, sample, models, bucket, min_count)
    propensity, of_propensity = _propensity_fit(records, sample, models, bucket, min_count)
    return {"reward": reward, "propensity": propensity}, of_reward + of_propensity
