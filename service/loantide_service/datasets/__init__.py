"""Uploaded tables, immutable and named by their content."""
