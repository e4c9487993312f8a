"""The HTTP service and the command line. Only the routes, commands and settings are public."""
