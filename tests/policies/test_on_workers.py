"""A worker has its own working folder and its own imported modules."""

import pickle
import sys

import pytest

import ope
from ope.log import records_of
from ope.policies import anchored, recommend
from tests.helpers import log_of, trial

RECORDS = records_of(log_of(trial(20).assign(id=range(20))))


@pytest.mark.parametrize("spec", ["table:advice.csv", "python:sent_rules:rule"])
def test_a_worker_uses_the_sender_s_file(tmp_path, monkeypatch, spec):
    monkeypatch.delitem(sys.modules, "sent_rules", raising=False)
    sent = {}
    for action in "AB":
        (tmp_path / action).mkdir()
        monkeypatch.chdir(tmp_path / action)
        RECORDS.table[["id"]].assign(advice=action).to_csv("advice.csv", index=False)
        (tmp_path / action / "sent_rules.py").write_text(f"def rule(table):\n    return {action!r}\n")
        sent |= pickle.loads(pickle.dumps(anchored({action: spec})))
    for action in "BAB":
        assert recommend(action, sent[action], RECORDS).actions == (action,)
    sent["A"].file.write_bytes(sent["B"].file.read_bytes())
    with pytest.raises(ope.InputError, match="differs from the file"):
        recommend("A", sent["A"], RECORDS)
