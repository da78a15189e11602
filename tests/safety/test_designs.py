"""Reviews of logs with clusters, sampling weights, scattered missing outcomes and rare costs."""

import numpy as np
import pytest
from scipy import stats

import ope
from ope.safety.plan import ReviewPlan
from ope.safety.result import _plan_hash
from tests.safety.test_review import TABLE, B, gate, review

pytestmark = pytest.mark.usefixtures("without_the_screen_of_context")
WARDS = TABLE.assign(ward=TABLE.day % 12)
BY_WARD = {"cluster": "ward"}
WEIGHTED = {"weight": "w"}
UNADJUSTED = {"reward_model": "mean", "folds": 1}


def test_few_clusters_count_as_few():
    result = review(WARDS, roles=BY_WARD)
    shown = gate(result, "patients")
    assert (result.verdict, shown.value, "clusters" in shown.sentence) == ("inconclusive", 12, True)
    close = gate(review(WARDS, roles=BY_WARD | {"goal": "min"}, margin=0.11, min_patients=10), "benefit")
    assert "more clusters" in close.settle


def test_a_group_within_one_cluster_has_no_interval():
    table = WARDS.assign(first=WARDS.ward == 0)
    result = review(table, roles=BY_WARD, subgroups=["first", "sex"], max_treatment_gap=0.5, min_patients=10)
    statuses = result.gates.set_index(["gate", "subject"]).status
    assert [statuses["subgroup", name] for name in ("first", "sex")] == ["inconclusive", "pass"]
    assert statuses["treatment_gap", "first"] == "inconclusive"
    assert "too few clusters" in gate(result, "subgroup").sentence


def test_sites_and_clusters():
    assert gate(review(WARDS, roles=BY_WARD, site="ward"), "sites").status == "pass"
    randomised = WARDS.assign(a=np.where(WARDS.ward % 2, "B", "A"))
    shown = gate(review(randomised, roles=BY_WARD, site="ward", margin=1), "sites")
    assert (shown.status, "never varies" in shown.sentence) == ("inconclusive", True)
    # The response differs between wards, three to a region, and the regions differ only through their wards.
    table = WARDS.assign(y=WARDS.u + B * (WARDS.ward % 5 - 2), region=WARDS.ward // 3)
    p_values = [
        review(table, roles=roles, site="region").to_dict()["candidates"][0]["sites"]["p_value"]
        for roles in ({}, BY_WARD)
    ]
    assert p_values[0] < 0.001 < 0.2 < p_values[1]


def test_weights_give_what_repeating_the_rows_would():
    table = TABLE.assign(w=1 + 2 * (TABLE.u < 0.3), y=TABLE.y.mask(TABLE.u < 0.015), price=TABLE.u)
    keys = {"policy": "rule:'B' if u < 0.6 else 'A'", "site": "site", "subgroups": ["sex"], "max_missing": 0.1}
    keys |= {"budgets": {"b": {"cost": {"B": "price"}, "limit": 1}}, "max_treatment_gap": 0.2}
    keys |= {"reward_model": {"A": "q", "B": "q"}}
    repeated = table.loc[table.index.repeat(table.w)].reset_index(drop=True)
    results = review(table.assign(q=0.4), roles=WEIGHTED, **keys), review(repeated.assign(q=0.4), **keys)
    for code in ("missing", "benefit", "budget", "treatment_gap"):
        assert gate(results[0], code).value == pytest.approx(gate(results[1], code).value)

    def summary(result):
        details = result.to_dict()["candidates"][0]
        sites = sorted(site["unpooled"] for site in details["sites"]["sites"])
        groups = [group[key] for group in details["subgroups"][0]["groups"] for key in ("value", "changed_share")]
        return [*sites, *groups, details["changes"]["share"], *sorted(m["share"] for m in details["changes"]["moves"])]

    assert summary(results[0]) == pytest.approx(summary(results[1]))
    weights = table.w[table.y.notna() & ((table.u < 0.6) == B)]
    assert gate(results[0], "patients").value == round(weights.sum() ** 2 / (weights**2).sum())


def test_heavy_rows_overturn_a_benefit_sooner():
    table = TABLE.assign(w=1 + 4 * (TABLE.u < 0.2))
    keys = {"roles": WEIGHTED, **UNADJUSTED}
    result = review(table, corruption=0.001, influential=1, **keys)
    heavy_successes = table.index[B & (table.y == 1) & (table.w == 5)]
    wrong = gate(result, "corruption").value * 3000
    for factor, status in ((0.85, "pass"), (1.15, "inconclusive")):
        flipped = table.index.isin(heavy_successes[: round(factor * wrong)])
        assert gate(review(table.assign(y=table.y.mask(flipped, 0)), **keys), "benefit").status == status
    unweighted = review(table, influential=1, **UNADJUSTED)
    assert gate(result, "influence").value < gate(unweighted, "influence").value / 2


def test_support_is_a_share_of_the_population():
    untried = (TABLE.u < 0.012) & ~B
    table = TABLE.assign(chance=0.5 * ~untried, w=1 + 9 * untried)
    shown = gate(review(table, roles=WEIGHTED | {"propensity": {"B": "chance"}}, min_count=5), "support")
    assert untried.mean() < 0.01
    assert (shown.status, shown.value) == ("inconclusive", pytest.approx(np.average(untried, weights=table.w)))


def test_outcomes_missing_evenly_do_not_stop_a_group_by_chance():
    group = TABLE.day % 10
    table = TABLE.assign(y=TABLE.y.mask(TABLE.day < np.where(group == 0, 180, 110)), group=group)
    assert table.y.isna().groupby(group).sum().tolist() == [18] + [11] * 9  # 6% of one group, and 4% of all.
    assert review(table, subgroups=["group"], subgroup_margin=0.2).verdict == "pass"


def test_a_group_just_past_the_limit_is_stopped_if_the_losses_are_its_own():
    group = TABLE.day % 10
    table = TABLE.assign(y=TABLE.y.mask((group == 0) & (TABLE.day < 200)), group=group)
    assert stats.binomtest(20, 300, 0.05, alternative="greater").pvalue > 0.05
    shown = gate(review(table, subgroups=["group"], subgroup_margin=0.2), "subgroup")
    assert (shown.status, "missing" in shown.sentence) == ("inconclusive", True)


@pytest.mark.parametrize(
    ("policy", "budget"),
    [
        ("rule:'B' if x > 2 else 'A'", {"cost": {"B": 10_000}}),
        ("rule:'B' if day > 0 else 'A'", {"cost": {"B": "bill"}}),
        ("always:B", {"cost": {"B": "nothing"}, "max_cost": 10_000}),
    ],
)
def test_a_cost_that_was_never_incurred_still_can_be(policy, budget):
    table = TABLE.assign(bill=10_000 * (TABLE.day == 0), nothing=0)
    shown = gate(review(table, policy, budgets={"b": budget | {"limit": 5}}), "budget")
    wilson = stats.binomtest(0, 3000).proportion_ci(method="wilson").high
    assert (shown.status, shown.high) == ("inconclusive", pytest.approx(10_000 * wilson, rel=0.1))


def test_a_policy_that_cannot_incur_a_cost_keeps_any_budget():
    assert gate(review(budgets={"b": {"cost": {"A": 10_000}, "limit": 0}}), "budget").status == "pass"


@pytest.mark.parametrize(("cost", "message"), [("day", "'day'.* above the budget's max_cost"), (1, "no cost here is")])
def test_a_bad_max_cost(cost, message):
    with pytest.raises(ope.InputError, match=message):
        review(budgets={"b": {"cost": {"B": cost}, "limit": 1, "max_cost": 100}})


def test_the_plans_hash_takes_in_a_policys_contents_and_otherwise_stays():
    stored = review().to_dict()
    hashes = [
        _plan_hash(stored | {"policies": [{"name": "new", "spec": "table:advice.csv"} | contents]})
        for contents in ({}, {"sha256": None}, {"sha256": "aa"}, {"sha256": "bb"})
    ]
    assert (hashes[0] == hashes[1], len(set(hashes))) == (True, 3)
    plan = ReviewPlan.checked({"margin": 0, "budgets": {"b": {"cost": {"B": 1}, "limit": 1}}}, "plan")
    assert list(plan.model_dump()["budgets"]["b"]) == ["limit", "cost", "used"]
