import numpy as np
import pyarrow as pa
import pytest
from pydantic import ValidationError

from loantide import Model
from loantide.errors import InputError
from loantide.provisioning.policy import StagingPolicy
from tests.library.provided import provide, provisioner, static, tape

LATE = {"days_past_due_column": "late"}
ANNUAL = {"origination": {"annual_pd_column": "then"}}
CURING = {**LATE, "probation": {"stage_2_months": 3, "stage_3_months": 2}}


def staged(loans, **policy):
    found = provide(loans, staging=policy).loans
    return [f"{stage} {reason}" for stage, reason in zip(found.stage, found.reason, strict=True)]


def test_without_a_policy_all_is_in_stage_1():
    found = provide(tape([0.01, 0.9], late=400)).loans
    assert (found.stage.tolist(), set(found.reason)) == ([1, 1], {"no_policy"})


def test_the_backstops_start_after_30_days_and_at_90():
    found = provide(tape([0.1] * 5, late=[0, 30, 31, 89, 90]), staging=LATE).loans
    assert found.stage.tolist() == [1, 1, 2, 2, 3]
    assert found.ecl.tolist() == [50, 50, 95, 95, 500]


@pytest.mark.parametrize(
    ("rises", "stages"),
    [
        ({"relative_rise": 2}, [1, 2, 1, 2]),
        ({"absolute_rise": 0.02}, [1, 1, 2, 2]),
        ({"relative_rise": 2, "absolute_rise": 0.02}, [1, 1, 1, 2]),
        ({"relative_rise": 2, "absolute_rise": 0.02, "rises_needed": "either"}, [1, 2, 2, 2]),
    ],
)
def test_a_rise_counts_from_its_threshold_on(rises, stages):
    loans = tape([0.0199, 0.02, 0.12, 0.12], then=[0.01, 0.01, 0.1, 0.01])
    assert provide(loans, staging=ANNUAL | rises, lifetime_months=12).loans.stage.tolist() == stages


def test_a_lifetime_column_comes_before_an_annual_pd_which_is_compounded():
    source = {"lifetime_pd_column": "life", "annual_pd_column": "then"}
    loans = tape([0.1, 0.1], life=[0.05, None], then=0.1)
    found = provide(loans, staging={"relative_rise": 2, "origination": source}).loans
    assert found.pd_origination.tolist() == pytest.approx([0.05, 0.19])
    assert found.stage.tolist() == [2, 1]


def test_low_risk_exempts_from_a_rise_but_from_no_backstop_or_flag():
    loans = tape(
        [0.002] * 6 + [0.1] * 2,
        then=0.0001,
        late=[0, 31, 90, 0, 0, 0, 0, 0],
        watched=["no", "N", "0", "Yes", "true", "no", "no", "no"],
        forborne=np.arange(8) == 4,
        gone=np.arange(8) == 5,
        prime=np.arange(8) == 6,
    )
    flags = {"watch_list_column": "watched", "forbearance_column": "forborne", "defaulted_column": "gone"}
    assert staged(
        loans, **ANNUAL, **LATE, **flags, relative_rise=2, low_risk_pd=0.003, low_risk_column="prime"
    ) == [
        *("1 low_risk", "2 days_past_due", "3 days_past_due", "2 watch_list"),
        *("2 forbearance", "3 defaulted", "1 low_risk", "2 pd_rise"),
    ]


def test_a_given_stage_overrides_the_rules_and_a_lower_one_is_reported():
    loans = tape([0.1] * 3, late=[45, 45, None], own=["1", None, "Stage 3"])
    assert staged(loans, **LATE, stage_column="own") == ["1 given", "2 days_past_due", "3 given"]
    warnings = provide(loans, staging=LATE | {"stage_column": "own"}).warnings
    assert '"own" gives 1 row (row 1) a lower stage than the rules do.' in warnings


def test_every_missing_column_is_refused_with_its_rule_before_the_run():
    policy = {**LATE, "relative_rise": 2, "origination": {"period_column": "began", "columns": {"x": "x0"}}}
    named = r'"late" \(days_past_due_column\), "began" \(origination.period_column\), "x0" \(origination.col'
    with pytest.raises(InputError, match=named):
        provisioner(tape([0.1]), staging=policy)


@pytest.mark.parametrize(
    ("policy", "good", "bad"),
    [
        ({"days_past_due_column": "own"}, 45, -1),
        ({"watch_list_column": "own"}, 1, 2),
        ({"stage_column": "own"}, 2, 4),
        ({"relative_rise": 2, "origination": {"annual_pd_column": "own"}}, 0.01, 1.5),
    ],
)
def test_a_bad_cell_is_refused_and_an_empty_one_is_skipped_only_if_asked(policy, good, bad):
    skipping, gap = policy | {"missing": "skip"}, tape([0.1] * 2, own=[good, None])
    with pytest.raises(InputError, match='row 2, column "own"'):
        provisioner(tape([0.1] * 2, own=[good, bad]), staging=skipping)
    with pytest.raises(InputError, match=r'row 2, column "own": the cell is empty.*"skip"'):
        provisioner(gap, staging=policy)
    found = provide(gap, staging=skipping)
    assert found.loans.stage.tolist() == [2, 1]
    assert any("(row 2)" in line for line in found.warnings)


def test_only_a_loan_whose_stage_needs_a_lifetime_must_have_one():
    found = provide(tape([0.1] * 2, late=[0, 90]), staging=LATE, lifetime_months=None).loans
    assert found.ecl.tolist() == [50, 500]
    assert found.ecl_lifetime.isna().all()
    with pytest.raises(InputError, match=r"lifetime loss is needed for 1 row \(row 2\)"):
        provisioner(tape([0.1] * 2, late=[0, 31]), staging=LATE, lifetime_months=None)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({}, "no rule"),
        ({"relative_rise": 2}, '"origination"'),
        (ANNUAL, '"relative_rise"'),
        ({**LATE, "low_risk_pd": 0.01}, "Low risk"),
        ({**LATE, "stage_2_after_days": 90}, "less than"),
        ({"stage_column": "own", "stage_3_from_days": 180}, "days_past_due_column"),
        ({**LATE, "probation": {}}, "stage_2_months"),
        ({**LATE, "probation": {"stage_3_months": 3, "months_since_stage_2_column": "a"}}, "stage_3_column"),
    ],
)
def test_a_policy_with_a_rule_that_cannot_apply_is_refused(policy, message):
    with pytest.raises(ValidationError, match=message):
        StagingPolicy.model_validate(policy)


def test_a_stored_policy_reads_back_equal():
    policy = StagingPolicy(watch_list_column="watched")
    assert StagingPolicy.model_validate_json(policy.model_dump_json()) == policy


def month(number, late, previous=None, **columns):
    loans, table = tape([0.1] * len(late), late=late, **columns), previous and previous.tables["loans"]
    return provide(loans, static(f"{2025 + number // 12}-{number % 12 + 1:02}"), table, staging=CURING)


def test_probation_follows_a_plain_count_through_reruns_and_gaps():
    random, previous, seen = np.random.default_rng(0), None, set()
    last = np.full((2, 60), -99)
    for number in [0, 1, 2, 4, 5, 6, 7, 10, 11, 12, 13]:
        for _ in range(random.integers(1, 4)):
            late, order = random.choice([0, 45, 120], 60, p=[0.85, 0.1, 0.05]), random.permutation(60)
            previous = month(number, late[order], previous, loan=order)
        last[0, late == 45], last[1, late == 120] = number, number
        plain = [
            3 if number - in_3 < 2 else 2 if number - in_2 < 3 or number - in_3 < 5 else 1
            for in_2, in_3 in last.T
        ]
        assert previous.loans.sort_values("loan").stage.tolist() == plain
        seen |= set(zip(previous.loans.stage, previous.loans.reason, strict=True))
    assert {(2, "probation"), (3, "probation")} < seen


def test_gaps_and_new_loans_are_reported_and_ids_match_as_text():
    found = month(2, [0, 0], month(0, [45]), loan=["new", "0"])
    assert found.loans.reason.tolist() == ["performing", "probation"]
    assert any("No run covers the 1 period" in line for line in found.warnings)
    assert any("previous run lacks 1 row (row 1)" in line for line in found.warnings)


def test_a_previous_run_that_can_start_no_probation_is_reported():
    first = month(0, [45], loan=["007"])
    for found, warning in [
        (month(0, [0], first, loan=["007"]), "of this same period, 2025-01"),
        (month(1, [0], first, loan=[7]), "none of these loans"),
    ]:
        assert found.loans.stage.tolist() == [1]
        assert any(warning in line for line in found.warnings)
    assert not any("previous run" in line for line in month(1, [0], first, loan=["007"]).warnings)


def test_a_quarter_counts_three_months_from_a_table_of_stages():
    previous = pa.table({"loan": [0, 1], "period": ["2024Q4"] * 2, "stage": [2, 3]})
    found = provide(
        tape([0.1] * 2, late=0), static("2025Q1", frequency="quarterly"), previous, staging=CURING
    )
    assert found.loans.stage.tolist() == [1, 2]


def test_probation_can_be_read_from_the_tape():
    columns = {"months_since_stage_2_column": "two", "months_since_stage_3_column": "three"}
    loans = tape([0.1] * 5, late=0, two=[2, 3, None, None, None], three=[None, None, 1, 4, 5])
    found = staged(loans, **LATE, probation=CURING["probation"] | columns)
    assert found == ["2 probation", "1 performing", "3 probation", "2 probation", "1 performing"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_probation_carries_on_from_a_saved_table(tmp_path, suffix):
    ids = ["007", "7", "x"]
    month(1, [0, 0, 120], month(0, [45, 0, 0], loan=ids), loan=ids).save(path := tmp_path / f"last.{suffix}")
    loans, options = tape([0.1] * 3, late=0, loan=ids), {"lgd": 0.5, "lifetime_months": 24, "staging": CURING}
    assert Model(static("2025-03")).provision(loans, previous=path, **options).loans.stage.tolist() == [
        2,
        1,
        3,
    ]


def test_a_later_run_and_repeated_ids_are_refused():
    with pytest.raises(InputError, match="after this run's period"):
        month(0, [0], month(1, [0]))
    with pytest.raises(InputError, match=r"^row 1.*id of several rows"):
        month(1, [0, 0], month(0, [0]), loan=[7, 7])
    with pytest.raises(InputError, match=r"previous run's loans.*id of several rows"):
        month(1, [0], month(0, [0, 0], loan=[7, 7]))
