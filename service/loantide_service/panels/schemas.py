from loantide.tables.agency.conversion import AgencyRules
from loantide.tables.panel_file import PanelSummary
from loantide.tables.spells import Spells
from loantide_service.panels.receiving import ReceivedFile
from loantide_service.web.routing import example

_DATASET = "5f0c" * 16


class AgencyRecord(AgencyRules):
    """What a run keeps of the request. The files themselves go when it ends."""

    files: list[ReceivedFile]
    upload: str


class LoansRequest(Spells):
    dataset: str
    """A stored table with one row for each loan."""

    model_config = example(
        {
            "dataset": _DATASET,
            "loan": "account",
            "opened": "start_date",
            "closed": "end_date",
            "ending": "status",
            "endings": {"written off": "default", "repaid early": "prepaid", "matured": "censored"},
            "first_period": "2015-01",
            "last_period": "2024-12",
        }
    )


class PanelResult(PanelSummary):
    dataset: str
    """The stored panel. With `spec`, it makes a calibration request."""
    columns: list[str]

    model_config = example(
        {
            "dataset": _DATASET,
            "columns": ["loan", "period", "default", "prepaid", "age", "vintage", "origination"],
            "layout": "One row per loan",
            "rows": 48200,
            "loans": 1000,
            "defaults": 41,
            "prepayments": 512,
            "censored": 447,
            "spec": {"family": "gas", "terms": [{"column": "age", "ages": True}]},
            "warnings": [],
        }
    )
