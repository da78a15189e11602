"""Evaluate a simulated observational log of many codes, and print its time and peak memory. Run by run.py."""

import json
import resource
import time

import numpy as np
import pandas as pd
from scipy.special import expit

import ope

ROWS, CODES, CONFOUNDERS, PREVALENCE = 50_000, 2000, 40, 0.03

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    table = pd.DataFrame({f"dx{index}": (rng.random(ROWS) < PREVALENCE).astype(np.int8) for index in range(CODES)})
    context, burden = list(table), table.iloc[:, :CONFOUNDERS].sum(axis=1).to_numpy() - CONFOUNDERS * PREVALENCE
    drawn = {"action": rng.random(ROWS) < expit(0.8 * burden), "died": rng.random(ROWS) < expit(0.8 * burden - 1)}
    table = pd.concat([table, pd.DataFrame(drawn).astype(int)], axis=1)
    start = time.perf_counter()
    ope.evaluate(ope.Log(table, action="action", reward="died", context=context), {"all": "always:1"}).to_dict()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(json.dumps({"seconds": seconds, "peak": peak}))
