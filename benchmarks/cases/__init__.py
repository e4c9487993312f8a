"""One module for each benchmark, found by its name. Its ``run()`` yields rows of the table."""
