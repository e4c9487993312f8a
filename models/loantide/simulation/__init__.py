"""Portfolio losses under scenarios."""
