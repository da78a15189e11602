import copy
import html
import re

import numpy as np
import pandas as pd
import pytest

import ope
from tests.browser import chromium

POLICIES = {"all A": "always:A", "all B": "always:B"}


def _trial(n=1200):
    """A lowers the risk of death from 40% to 20%, and the stay by two days. It does nothing to `rash`."""
    rng = np.random.default_rng(0)
    treated = np.arange(n) % 2 == 0
    return pd.DataFrame(
        {
            "mrn": [f"MRN{7_000_000 + row}" for row in range(n)],
            "age": rng.normal(60, 10, n),
            "drug": np.where(treated, "A", "B"),
            "died": (rng.random(n) < np.where(treated, 0.2, 0.4)).astype(int),
            "rash": (np.arange(n) // 2 % 4 == 0).astype(int),
            "stay": rng.normal(10 - 2 * treated, 2),
        }
    )


def _evaluate(table=None, policies=POLICIES, options=None, **roles):
    roles = {"action": "drug", "reward": "died", "propensity": {"A": 0.5}, "goal": "min"} | roles
    log = ope.Log(_trial() if table is None else table, **roles)
    return ope.evaluate(log, policies, n_resamples=200, n_jobs=1, **(options or {}))


@pytest.fixture(scope="session")
def trial():
    return _trial


@pytest.fixture(scope="session")
def evaluate():
    return _evaluate


@pytest.fixture(scope="session")
def _stored():
    return _evaluate(context=["age"]).to_dict()


@pytest.fixture
def stored(_stored):
    return copy.deepcopy(_stored)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


class Page:
    def __init__(self, source):
        self.source = source
        self.text = self._plain(source.partition("<body>")[2])
        self.headlines = [self._plain(each) for each in re.findall("<article.*?</article>", source, re.S)]

    @staticmethod
    def _plain(source):
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", source)).split())

    def section(self, name):
        return self._plain(re.search(f'<section id="{name}".*?</section>', self.source, re.S)[0])


@pytest.fixture
def report(tmp_path):
    def write(result, **keywords):
        ope.write_report(result, tmp_path / "report.html", **keywords)
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return write
