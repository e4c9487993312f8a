"""Point-in-time credit risk. The names below are the public interface; every submodule is internal."""

from loantide.calibrating import calibrate
from loantide.comparing import compare_structures, likelihood_ratio, select, variance_inflation
from loantide.comparison.difference import Difference
from loantide.comparison.likelihood_ratio import LikelihoodRatio
from loantide.comparison.selection import Selection
from loantide.comparison.structures import StructureComparison
from loantide.errors import ConflictError, InputError, LoantideWarning
from loantide.families.calibration import CODE_VERSION
from loantide.model import Model
from loantide.panels import panel_from_agency, panel_from_loans
from loantide.provisioning.capital import Capital
from loantide.provisioning.movement import Movement
from loantide.provisioning.policy import StagingPolicy
from loantide.provisioning.results import Provisions
from loantide.reporting import movement, scenario_from_table
from loantide.reports import stress_report, validation_report
from loantide.scenario import CovariateShock, FactorPath, LgdShock, MacroPath, Replay, Scenario, Shock
from loantide.shards import ClusterError
from loantide.simulation.curves import ImpulseResponses
from loantide.simulation.fan import FactorForecast
from loantide.simulation.results import Losses
from loantide.simulation.reverse.stresser import BreakingPoint
from loantide.spec import Columns, Factor, Spec, Term
from loantide.synthetic import synthetic_mortgages
from loantide.tables.frames import read_table
from loantide.tables.panel_file import PanelFile
from loantide.validating import backtest, sample_length_study
from loantide.validation.backtest import Backtest
from loantide.validation.monitoring import Monitoring
from loantide.validation.sample_length_results import SampleLengthStudy
from loantide.version import Fit, Parameters, State

__version__ = CODE_VERSION

__all__ = [
    "Backtest",
    "BreakingPoint",
    "Capital",
    "ClusterError",
    "Columns",
    "ConflictError",
    "CovariateShock",
    "Difference",
    "Factor",
    "FactorForecast",
    "FactorPath",
    "Fit",
    "ImpulseResponses",
    "InputError",
    "LgdShock",
    "LikelihoodRatio",
    "LoantideWarning",
    "Losses",
    "MacroPath",
    "Model",
    "Monitoring",
    "Movement",
    "PanelFile",
    "Parameters",
    "Provisions",
    "Replay",
    "SampleLengthStudy",
    "Scenario",
    "Selection",
    "Shock",
    "Spec",
    "StagingPolicy",
    "State",
    "StructureComparison",
    "Term",
    "backtest",
    "calibrate",
    "compare_structures",
    "likelihood_ratio",
    "movement",
    "panel_from_agency",
    "panel_from_loans",
    "read_table",
    "sample_length_study",
    "scenario_from_table",
    "select",
    "stress_report",
    "synthetic_mortgages",
    "validation_report",
    "variance_inflation",
]
