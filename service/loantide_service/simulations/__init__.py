"""Loss simulations."""
