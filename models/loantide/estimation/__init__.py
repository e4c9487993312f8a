"""Maximum likelihood: the objective, the search for its top, and standard errors."""
