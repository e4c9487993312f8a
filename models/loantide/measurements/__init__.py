"""What is observed: each measurement gives the factors a log-density, a score and an information."""
