"""What the commands on an installation do: serving, working, keys, the audit log and storage."""
