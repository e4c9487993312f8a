"""PDs for a batch of loans."""
