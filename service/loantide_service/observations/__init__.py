"""Each period's outcomes, and the factor states that follow from them."""
