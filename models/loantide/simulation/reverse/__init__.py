"""Reverse stress: from a loss back to the shock that brings it."""
