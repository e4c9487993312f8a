"""The progress of a part of some work, told as the progress of the whole."""

from loantide.threads import Progress


def share_of(progress: Progress, done: int, parts: int) -> Progress:
    """For one of several equal parts."""
    return lambda share: progress((done + share) / parts)


def between(progress: Progress, start: float, end: float) -> Progress:
    return lambda share: progress(start + share * (end - start))
