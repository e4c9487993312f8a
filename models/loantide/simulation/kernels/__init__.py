"""The compiled loops that draw a book's defaults along factor paths, and the arrays that they read."""
