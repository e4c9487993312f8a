"""What all routes share: reading requests, writing answers, and wording problems."""
