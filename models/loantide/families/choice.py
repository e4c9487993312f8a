"""The family that serves a version."""

from loantide.families.direct import Direct
from loantide.families.joint.family import MixedMeasurement
from loantide.families.logit import Logit
from loantide.families.mixed_effects import MixedEffects
from loantide.families.risks.family import CompetingRisks
from loantide.version import Version

_CLASSES: dict[str, type[Logit]] = {
    "mixed_effects": MixedEffects,
    "mixed_measurement": MixedMeasurement,
    "competing_risks": CompetingRisks,
}
"""Any other family forecasts as a plain logit does."""


def family_of(version: Version) -> Logit:
    plain = Direct if version.spec.window > 1 else Logit
    return _CLASSES.get(version.spec.family, plain)(version)
