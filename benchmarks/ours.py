"""Time ope on a log that is already in memory, as the peers are. Run by run.py."""

import json
import sys
import time
from statistics import median

import pandas as pd
from data import ACTIONS, CONTEXT, PREDICTIONS, THRESHOLD
from sklearn.ensemble import HistGradientBoostingClassifier

import ope

SIX = {"estimators": ["is", "wis", "regression", "dr", "sndr", "switch_dr"], "threshold": THRESHOLD}
ONE = {"advice": "column:advice"}
ARMS = {str(action): f"always:{action}" for action in range(ACTIONS)}
TEN = ONE | ARMS | {f"rule {n}": f"rule:{n} if x{n} > 0 else {n + 1}" for n in range(4)}
JOBS = {
    "supplied": (ONE, SIX | {"reward_model": PREDICTIONS}),
    "supplied_ten": (TEN, SIX | {"reward_model": PREDICTIONS}),
    "default": (ONE, {}),
    "ten": (TEN, {}),
    "same_learner": (ARMS, {"estimators": ["dr"], "reward_model": HistGradientBoostingClassifier(random_state=0)}),
}


def timed(table, policies, options):
    start = time.perf_counter()
    log = ope.Log(table, action="action", reward="reward", context=CONTEXT, propensity="propensity")
    estimates = ope.evaluate(log, policies, **options).estimates
    seconds, dr = time.perf_counter() - start, estimates[estimates.estimator == "dr"]
    first = estimates[estimates.policy == estimates.policy[0]]
    values = dict(zip(first.estimator, first.value, strict=True))
    return {"seconds": seconds, "values": values, "dr": list(dr.value), "width": (dr.high - dr.low).iloc[0]}


if __name__ == "__main__":
    table = pd.read_parquet(sys.argv[1])
    timed(table[:2000], *JOBS["default"])  # Imports are not timed, for us or for the peers.
    results = {name: timed(table, *job) for name, job in JOBS.items()}
    # A first run is slower, which would flatter ten policies beside one.
    again = [[timed(table, *JOBS[name])["seconds"] for name in ("supplied", "supplied_ten")] for _ in range(7)]
    print(json.dumps(results | {"steady": list(map(median, zip(*again, strict=True)))}))
