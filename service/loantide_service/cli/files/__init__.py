"""What the commands on files do. They call the library alone, and touch no database."""
