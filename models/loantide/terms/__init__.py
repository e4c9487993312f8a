"""Tables to linear predictors. Calibration, scoring and simulation share this one transformation."""
