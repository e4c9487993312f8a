"""Long work, queued in the database."""
