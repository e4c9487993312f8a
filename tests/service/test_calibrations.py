import pytest

from tests import data
from tests.api import WAIT
from tests.data import DCR_DATE, DCR_FITS, DCR_SPEC, PANEL_SPEC, SP_FITS, SP_SPEC, simulated_panel, spec_for


def check_figures(version, figures):
    parameters = version["parameters"]
    assert version["fit"]["converged"]
    assert version["fit"]["log_likelihood"] == pytest.approx(figures["log_likelihood"], abs=0.001)
    if "coefficients" in figures:
        assert parameters["coefficients"] == pytest.approx(figures["coefficients"], rel=1e-3)
    if "a" in figures:
        own = parameters["factors"]["cycle"]
        found = [*own["a"], *own["b"], version["state"]["factors"]["cycle"]]
        assert found == pytest.approx([figures["a"], figures["b"], figures["factor"]], abs=5e-4)


def test_dcr_gives_the_reference_figures(api):
    for fit, figures in DCR_FITS.items():
        version = api.calibrate(data.dcr_file(), spec_for(DCR_SPEC, fit), calibration_date=DCR_DATE)
        check_figures(version, figures)
        assert (version["fit"]["rows"], version["fit"]["defaults"]) == (data.DCR_ROWS, data.DCR_DEFAULTS)
        assert version["parameters"]["dispersion"] == pytest.approx(figures.get("dispersion", 0), abs=1e-4)
        assert version["state"]["period"] == "61"


def test_sp_defaults_give_the_reference_figures(api):
    for fit, figures in SP_FITS.items():
        version = api.calibrate(data.sp_file(), spec_for(SP_SPEC, fit))
        check_figures(version, figures)
        assert (version["calibration_date"], version["state"]["period"]) == ("2000-12-31", "2001")


def test_a_date_takes_in_only_the_periods_that_end_by_it(api):
    version = api.calibrate(simulated_panel(), calibration_date="2022-06-29")
    assert version["state"]["period"] == "2022-06"
    assert version == api.read("/v1/models/m/versions/1")
    assert api.calibrate(simulated_panel(), last_period="2022-05")["parameters"] == version["parameters"]


@pytest.mark.parametrize(
    ("change", "status", "said"),
    [
        ({"dataset": "0" * 64}, 404, "no dataset"),
        ({"spec": {"terms": ["fico_score"]}}, 422, '"fico_score"'),
        ({"spec": {"famly": "gas"}}, 422, "spec.famly: Unknown field"),
        ({"last_period": "soon"}, 422, "not a period"),
    ],
)
def test_a_fault_in_the_request_is_refused_at_once(api, change, status, said):
    body = {"dataset": api.upload(simulated_panel(20, 8)), "spec": PANEL_SPEC, **change}
    assert said in api.call("/v1/models/m/calibrations", body, status)["detail"]
    assert api.read("/v1/runs")["items"] == []


def test_numbered_periods_need_a_date(api):
    body = {"dataset": api.upload(b"loan,period,default\nA,37,0\n"), "spec": {}}
    assert "calibration_date" in api.call("/v1/models/m/calibrations", body, 422)["detail"]


def test_a_fault_in_the_data_fails_the_run_and_leaves_no_model(api):
    panel = simulated_panel().astype({"ltv": str})
    panel.loc[1203, "ltv"] = "8O.5"
    run = api.call(
        "/v1/models/m/calibrations", {"dataset": api.upload(panel), "spec": PANEL_SPEC}, headers=WAIT
    )
    assert (run["status"], run["result"], run["error"]["status"]) == ("failed", None, 422)
    assert [(own["row"], own["column"]) for own in run["error"]["errors"]] == [(1204, "ltv")]
    assert api.read("/v1/models")["items"] == []
