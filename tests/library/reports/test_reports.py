import html
import re

import numpy as np
import pytest
from scipy import stats

import loantide as lt
from loantide import reports
from loantide.reports.blocks import MOST_ROWS, table
from loantide.reports.findings import contest_finding, findings_of
from loantide.validation.plots import plot_backtest, plot_sample_length
from loantide.validation.results import BacktestSummary, Contest
from loantide.validation.sample_length_results import SampleLengthStudy
from tests.library.provided import provide, static, tape

MARKUP = "<script>$x$</script>"


def words(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", page, flags=re.DOTALL)).split())


def backtest(**changes):
    """Ten windows, of which the last four lie above their band."""
    unknown = {"auc": None, "stability": None, "concentration": None}
    windows = [
        {"fitted_from": "2000", "period": str(2010 + at), "loans": 1000, "defaults": round(1000 * rate)}
        | {"actual_rate": rate, "expected_rate": 0.02, "lower": 0.01, "upper": 0.03, "inside": at < 6}
        | unknown
        for at, rate in enumerate([0.02] * 6 + [0.04, 0.05, 0.09, 0.04])
    ]
    grade = {"from_pd": 0, "to_pd": 1, "loans": 10, "defaults": 1, "actual_rate": 0.1, "expected_rate": 0.02}
    performance = {
        "spec": MARKUP,
        "horizon_months": 12,
        "discrimination": {"auc": 0.52, "standard_error": 0.02, "lower": 0.48, "upper": 0.56},
        **{"brier_score": 0.03, "log_loss": 0.1, "mean_absolute_error": 0.014, "mean_squared_error": 0.00066},
        "bands": {"level": 0.9, "windows": 10, "inside": 6, "mean_width": 0.02, "interval_score": 0.22},
        "grades": [
            grade | {"grade": at, "jeffreys_p": p, "binomial_p": p, "light": light}
            for at, p, light in [(1, 0.03, "amber"), (2, 0.5, "green")]
        ],
        "hosmer_lemeshow": {"statistic": None, "p_value": None},
        "windows": windows,
        "cuts": {MARKUP: [{"label": MARKUP, "loans": 10, "defaults": 3, "expected_defaults": 2}]},
        "autocorrelation": None,
    }
    document = {"split": "rolling", "seed": 1, "contests": [], "warnings": [MARKUP]}
    return BacktestSummary.model_validate(document | {"performance": [performance | changes]})


@pytest.fixture(scope="module")
def book(panel):
    return panel[panel["period"] == "2022-12"].head(200)


@pytest.fixture(scope="module")
def losses(model, book):
    scenarios = [lt.Scenario("calm"), lt.Scenario(MARKUP, shocks=[lt.Shock("cycle", 2, unit="sd")])]
    return model.simulate(book, scenarios=scenarios, lgd=0.4, paths=2000, seed=1, by_period=True)


def test_findings_come_worst_first_with_the_binomial_chance_of_so_few_hits():
    ranking, coverage, grades, level = findings_of(backtest().performance[0])
    assert [own[0] for own in (ranking, coverage, grades, level)] == ["red", "amber", "green", None]
    assert "not shown to rank" in ranking[1]
    assert f"{stats.binomtest(6, 10, 0.9, alternative='less').pvalue:.3f}" in coverage[1]
    assert "4 lay above it and 0 below" in coverage[1]
    assert "1 of 2 grades (p = 0.060" in words(grades[1])
    assert "2018: 2.00% forecast, 9.00% actual" in level[1]


def test_a_contest_goes_to_the_higher_auc_and_the_smaller_error():
    clear = {"statistic": 3.0, "p_value": 0.003}
    tests = dict.fromkeys(["delong", "bootstrap", "absolute_error", "squared_error"], clear)
    contest = Contest(first="a", second="b", horizon_months=12, auc_difference=0.02, **tests)
    assert re.search('"a" ranks loans better.*"b" forecasts', contest_finding(contest)[1])
    unclear = Contest.model_validate(contest.model_dump() | {"delong": {"statistic": 1, "p_value": 0.3}})
    assert "Neither clearly ranks" in contest_finding(unclear)[1]


def test_a_validation_report_opens_with_findings_and_keeps_text_as_text(early, panel):
    monitoring = early.advance(panel[panel["period"] > "2021-12"]).monitoring()
    page = lt.validation_report(backtest(), monitoring=monitoring, title=MARKUP, note=MARKUP)
    assert re.findall("<h2>(.*?)</h2>", page) == ["Findings", "Backtest", "Monitoring"]
    assert page.isascii()
    assert re.findall(r"<script|\ssrc=|@import|url\(|href=\"(?!data:)", page) == []
    assert f"{MARKUP} 10 3 2.0 1.50" in words(page)
    assert f"2022-12 had {monitoring.periods[-1].defaults} defaults" in words(page)


def test_a_stress_report_is_the_same_from_json_and_holds_the_figures(losses):
    page = lt.stress_report(losses)
    assert page == lt.stress_report(losses.model_dump(mode="json") | {"model": "served", "version": 1})
    assert "<script" not in page
    calm, severe = (f"{own.expected_defaults:,.1f}" for own in losses.scenarios)
    assert f"Figure calm {MARKUP} Expected defaults {calm} {severe}" in words(page)


def test_the_cumulative_chart_ends_at_each_scenarios_loss(losses):
    ends = [line.get_ydata()[-1] for line in losses.plot("cumulative").axes[0].lines]
    wanted = [figure for own in losses.scenarios for figure in (own.expected_loss, own.tail[0].var)]
    assert ends == pytest.approx(wanted)


def test_the_fan_starts_where_the_factors_path_ends(model):
    _, path, median = model.plot(horizon_months=12).axes[0].lines
    assert path.get_ydata() == pytest.approx(model.factor_path()["cycle"].to_numpy())
    assert median.get_xydata()[0] == pytest.approx(path.get_xydata()[-1])
    assert len(median.get_xdata()) == 12


def test_provisions_and_their_movement_show_the_booked_cents():
    overlay = {"name": "floods", "reason": MARKUP, "multiplier": 1.1}
    before, after = provide(tape([0.1, 0.2])), provide(tape([0.1, 0.2]), lgd=0.6, overlays=[overlay])
    assert "Total 2 2,000.00 180.00 18.00 198.00 9.90%" in words(reports.provisions_view(after))
    moved = lt.movement(before, after)
    assert [bar.get_width() for bar in moved.plot().axes[0].patches] == pytest.approx([150, 30, 18, 198])
    assert "Assumptions 30.00 0.00 0.00 30.00" in words(reports.movement_view(moved))
    assert sum(bar.get_height() for bar in after.plot().axes[0].patches) == pytest.approx(198)


def test_capital_responses_and_reverse_stress_show_their_figures(model, book):
    capital = model.capital(book, lgd=0.4, asset_class="residential_mortgage")
    assert f"Risk weight {capital.summary.risk_weight:.1%}" in words(reports.capital_view(capital))
    responses = model.impulse_responses(paths=100, seed=1, horizon_months=6)
    assert "A shock of 1 sd to cycle" in words(reports.responses_view(responses))
    drawn = responses.plot().axes[0].lines[1].get_ydata()
    assert np.array_equal(drawn, responses["cycle"].factors["cycle"].values)
    point = model.reverse_stress(book, target=1e-6, lgd=0.4, paths=100, seed=1)
    assert "Already reached" in words(reports.reverse_stress_view(point))


def test_a_sample_length_study_copes_with_a_parameter_that_a_short_fit_lacks():
    fit = {"first_period": "2000", "rows": 9, "defaults": 1, "covers_downturn": False, "warnings": []}
    fit |= {"expected_rate": 0.01, "long_run_rate": None, "out_of_time": None}
    fits = [fit | {"months": 36, "estimates": {}}, fit | {"months": 60, "estimates": {"x": {"value": 2}}}]
    study = SampleLengthStudy(
        last_period="2004", horizon_months=12, seed=1, fits=fits, simulated=(), warnings=()
    )
    assert "x \N{EN DASH} 2" in words(reports.sample_length_view(study))
    with pytest.raises(lt.InputError, match='Choose from "x"'):
        plot_sample_length(study, "y")


def test_views_say_what_there_is_not(early):
    text = words(reports.factor_view(static()))
    assert "no factor" in text
    assert "No loans have been observed" in text
    assert "Post one to start monitoring" in reports.monitoring_view(early.monitoring())
    assert "x 1 - - -" in words(reports.version_view(static()))


def test_a_long_table_says_that_it_is_cut_and_keeps_its_total():
    text = words(table("Rows", ["n"], ([str(n)] for n in range(1000)), total=True))
    assert f"the first {MOST_ROWS} of 1,000 rows" in text
    assert text.endswith(f"{MOST_ROWS - 1} 999")


def test_asking_for_what_is_not_there_names_the_choices(model, losses):
    for ask, message in [
        (lambda: model.plot("fan"), 'Choose from "factors"'),
        (lambda: reports.plot_version(static()), "no factor to draw"),
        (lambda: losses.plot("pie"), 'Choose from "distributions"'),
        (lambda: plot_backtest(backtest(), horizon_months=36), "at 12 months"),
        (lambda: plot_backtest(backtest(), "cuts", by="age"), 'no cut by "age"'),
        (lambda: plot_backtest(backtest(), "autocorrelation"), "too few periods"),
        (lambda: lt.validation_report(losses), "Losses is not a backtest"),
        (lambda: lt.stress_report({"status": "running"}), "not a simulation's losses"),
    ]:
        with pytest.raises(lt.InputError, match=message):
            ask()
