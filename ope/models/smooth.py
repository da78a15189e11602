"""Nonlinear terms for the penalised models: splines, products of pairs, and the hidden units of small networks."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import boxcox
from sklearn.neural_network import MLPRegressor

from ope.diagnostics.balance import standardised
from ope.models.features import Features
from ope.models.learners import Training
from ope.utils.arrays import Floats, Ints

# Standard deviations within which the penalised models hold a measurement, so that an outlier cannot swing a fit.
MAX_Z_SCORE = 5.0
# Splines and products are held to one for this many rows, and to this many in all, so that they add little noise.
ROWS_PER_TERM, MAX_TERMS = 10, 240
# The columns that get any nonlinear term, and enough rows and bins to rank them by and to place knots.
MAX_COLUMNS, SCREENING_ROWS, SCREENING_BINS = 24, 20_000, 8
# A column with fewer values than this is too coarse for a cubic spline.
MIN_SPLINE_VALUES = 6
# Splines are read off a grid this fine, which is several times quicker than evaluating them.
SPLINE_GRID = 4096
# A measurement more skewed than this, as laboratory values are, gets whichever Box–Cox power makes it least so.
MAX_SKEWNESS, POWERS = 0.5, (1.0, 0.5, 0.25, 0.0)
# The networks only have to find directions, which the linear model then weighs on every row.
NETWORK_ROWS, HIDDEN_UNITS, NETWORK_PENALTY, NETWORK_ITERATIONS = 40_000, 24, 0.3, 200


def _skewness(values: Floats) -> float:
    return float(np.mean(standardised(values[:, None]) ** 3))


@dataclass(frozen=True)
class _Input:
    """One column, made roughly symmetric and then standardised."""

    column: int
    power: float
    least: float  # of the positive values, which is what a power reads smaller ones as half of
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, column: int, matrix: Floats, is_measurement: bool) -> "_Input":
        values, best = matrix[:, column], cls(column, 1.0, 0.0)
        if is_measurement and values.min() >= 0 and _skewness(values) > MAX_SKEWNESS:
            options = [cls(column, power, float(values[values > 0].min())) for power in POWERS]
            best = min(options, key=lambda option: abs(_skewness(option.transformed(matrix))))
        transformed = best.transformed(matrix)
        return replace(best, centre=float(transformed.mean()), spread=float(transformed.std()))

    def transformed(self, matrix: Floats) -> Floats:
        values = matrix[:, self.column]
        return values if self.power == 1 else np.asarray(boxcox(np.maximum(values, self.least / 2), self.power))

    def __call__(self, matrix: Floats) -> Floats:
        return np.clip((self.transformed(matrix) - self.centre) / self.spread, -MAX_Z_SCORE, MAX_Z_SCORE)


@dataclass(frozen=True)
class _Spline:
    column: int
    low: float
    high: float
    grid: Floats  # (SPLINE_GRID, terms) the cubic B-splines from `low` to `high`; they are constant beyond

    @classmethod
    def of(cls, column: int, values: Floats, n_knots: int) -> "_Spline":
        knots = np.unique(np.quantile(values, np.linspace(0, 1, n_knots)))
        low, high = float(knots[0]), float(knots[-1])
        points = np.linspace(low, high, SPLINE_GRID)
        return cls(column, low, high, BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2), 3)(points))

    def __call__(self, inputs: Floats) -> Floats:
        position = (inputs[:, self.column] - self.low) * ((SPLINE_GRID - 1) / (self.high - self.low))
        return self.grid.take(np.rint(position).astype(np.intp), axis=0, mode="clip")


@dataclass(frozen=True)
class _HiddenUnits:
    """They follow curves in combinations of columns, which splines cannot and trees do only in steps."""

    activation: str
    slopes: Floats
    offsets: Floats

    @classmethod
    def of(cls, activation: str, inputs: Floats, outcome: Floats, seed: int) -> "_HiddenUnits":
        network = MLPRegressor(
            hidden_layer_sizes=HIDDEN_UNITS,
            activation=activation,
            solver="lbfgs",
            alpha=NETWORK_PENALTY,
            max_iter=NETWORK_ITERATIONS,
            random_state=seed % 2**32,
        ).fit(inputs.astype(np.float32), outcome.astype(np.float32))
        return cls(activation, network.coefs_[0].astype(np.float64), network.intercepts_[0].astype(np.float64))

    def __call__(self, inputs: Floats) -> Floats:
        sums: Floats = inputs @ self.slopes + self.offsets
        return np.tanh(sums, out=sums) if self.activation == "tanh" else np.maximum(sums, 0, out=sums)


def _explained(values: Floats, targets: Floats) -> float:
    """The targets' variance that lies between bins of the values, so that a curve shows as well as a slope."""
    edges = np.unique(np.sort(values)[np.arange(1, SCREENING_BINS) * len(values) // SCREENING_BINS])
    bins = edges.searchsorted(values) if edges[0] < values.max() else (values == edges[0]).astype(np.intp)
    sizes = np.maximum(np.bincount(bins), 1)
    return float(sum(np.bincount(bins, target) ** 2 @ (1 / sizes) for target in targets.T)) / len(values)


@dataclass(frozen=True)
class SmoothTerms:
    inputs: tuple[_Input, ...]  # the columns most tied to action and outcome, the strongest first
    splines: tuple[_Spline, ...]
    pairs: Ints  # (m, 2)
    networks: tuple[_HiddenUnits, ...] = ()

    @classmethod
    def of(cls, data: Training) -> "SmoothTerms":
        """Half of the terms allowed are splines, and half products."""
        n_rows, few = len(data.action), slice(None, None, -(-len(data.action) // SCREENING_ROWS))
        matrix, targets, allowed = (
            data.features.matrix[few],
            data.targets[few],
            min(n_rows // ROWS_PER_TERM, MAX_TERMS) // 2,
        )
        varying = np.flatnonzero(standardised(matrix).any(axis=0)).tolist()
        ranked = sorted(varying, key=lambda column: -_explained(matrix[:, column], targets))[:MAX_COLUMNS]
        is_measurement = [len(np.unique(matrix[:, column])) >= MIN_SPLINE_VALUES for column in ranked]
        inputs = tuple(_Input.of(column, matrix, flag) for column, flag in zip(ranked, is_measurement, strict=True))
        n_knots = max(round(n_rows**0.2), 3)  # The rate that balances a spline's bias against its noise.
        curved = np.flatnonzero(is_measurement)[: allowed // (n_knots + 2)].tolist()
        splines = tuple(_Spline.of(index, inputs[index](matrix), n_knots) for index in curved)
        sources = [data.features.sources[column] for column in ranked]
        strongest_first = sorted(combinations(range(len(ranked)), 2), key=lambda pair: pair[::-1])
        pairs = [(a, b) for a, b in strongest_first if sources[a] != sources[b]]  # One category's levels never meet.
        return cls(inputs, splines, np.array(pairs[:allowed], np.intp).reshape(-1, 2))

    def with_networks(self, data: Training) -> "SmoothTerms":
        """One of each activation, for smooth curves and for kinks. They learn the outcome less the actions' effects."""
        data = data.take(slice(None, None, -(-len(data.action) // NETWORK_ROWS)))
        inputs, given = self._inputs(data.features), data.action[:, None] == data.arms
        if not inputs.size:
            return self
        effects = np.linalg.lstsq(np.hstack([given, inputs]), data.outcome, rcond=None)[0][: given.shape[1]]
        outcome = standardised((data.outcome - given @ effects)[:, None])[:, 0]
        networks = (_HiddenUnits.of(activation, inputs, outcome, data.seed) for activation in ("tanh", "relu"))
        return replace(self, networks=tuple(networks))

    @property
    def width(self) -> int:
        return len(self.pairs) + sum(each.grid.shape[1] for each in self.splines) + HIDDEN_UNITS * len(self.networks)

    def _inputs(self, features: Features) -> Floats:
        return np.array([each(features.matrix) for each in self.inputs]).reshape(-1, len(features)).T

    def __call__(self, features: Features) -> list[Floats]:
        inputs = self._inputs(features)
        curves = [spline(inputs) for spline in self.splines] + [units(inputs) for units in self.networks]
        return [*curves, inputs[:, self.pairs[:, 0]] * inputs[:, self.pairs[:, 1]]]
