import pytest

import loantide
from tests.data import PANEL_SPEC, simulated_panel


@pytest.fixture(scope="session")
def panel():
    """Shared between tests, so change only a copy."""
    return simulated_panel()


@pytest.fixture(scope="session")
def model(panel):
    return loantide.calibrate(panel, PANEL_SPEC)


@pytest.fixture(scope="session")
def early(panel):
    """Fitted on the first two of the panel's three years."""
    return loantide.calibrate(panel, PANEL_SPEC, last_period="2021-12")


@pytest.fixture
def loans(panel):
    return panel[panel["period"] == "2022-12"].reset_index(drop=True)
