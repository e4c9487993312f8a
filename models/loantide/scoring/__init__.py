"""PDs, as the mean over factor paths."""
