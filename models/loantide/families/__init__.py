"""The model families. Each composes terms, factors and measurements."""
