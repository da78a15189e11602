import json
import re

from ope.safety.plan import ReviewPlan
from ope.study.schema import StudyKeys
from tests.helpers import ROOT

MANUAL = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))


def test_every_finding_code_is_documented():
    source = "".join(file.read_text() for file in (ROOT / "ope").rglob("*.py"))
    codes = set(re.findall(r'(?:Finding|_finding|\.note)\(\s*"(\w+)"', source))
    assert len(codes) > 30
    assert {code for code in codes if f"`{code}`" not in (ROOT / "docs" / "findings.md").read_text()} == set()


def test_every_study_key_is_documented():
    keys = [field.alias or name for name, field in (StudyKeys.model_fields | ReviewPlan.model_fields).items()]
    assert [key for key in keys if not re.search(rf"`\[?{key}\]?`", MANUAL)] == []


def test_the_coverage_table_is_the_stored_one():
    for row in json.loads((ROOT / "reports" / "coverage.json").read_text())["table"]:
        shares = f"{row['coverage']:.1%} | {row['diff_coverage']:.1%} "
        name = row["kind"] + " *" * row["easy"] + " †" * bool(row["missed"])
        assert f"| {name} | {row['n']:,} | {row['repeats']} | {shares}" in MANUAL


def test_the_review_error_table_is_the_stored_one():
    for row in json.loads((ROOT / "reports" / "review-errors.json").read_text())["table"]:
        assert f"| {row['kind']} | {row['n']:,} | {row['pass']:.1%} | {row['inconclusive']:.1%} " in MANUAL


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("datasets/*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert [link for link in links if not link.exists()] == []
