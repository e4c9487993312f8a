"""The state of the credit cycle, the recursion that moves it, and the law of its future."""
