"""The API document, and the check that it keeps what the last release promised."""
