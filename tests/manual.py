"""The manual's pages and their fenced blocks."""

import re
from typing import NamedTuple

from tests.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(
    r"^(?:(?:\*|<!-- )Not run by the tests: ([^\n]+)\.(?:\*| -->)\n\n)?```(\w*)\n(.*?)^```$",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    language: str
    code: str
    """Padded, so that a traceback gives its line in the page."""
    excuse: str | None


def blocks(text):
    return [
        Block(own[2], "\n" * text.count("\n", 0, own.start(3)) + own[3], own[1])
        for own in FENCED.finditer(text)
    ]


def page(name):
    (path,) = (ROOT / "docs").rglob(name)
    return path.read_text(encoding="utf-8")


def examples(name, language):
    return [own.code for own in blocks(page(name)) if own.language == language]
