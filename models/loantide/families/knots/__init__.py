"""The knots of a term that has "knots": "auto"."""
