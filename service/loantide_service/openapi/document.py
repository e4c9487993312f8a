"""Prints the OpenAPI document: ``python -m loantide_service.openapi.document``."""

import json
from typing import Any

from loantide_service.app import bare_app

_LEVELS = 5
"""Deep enough to give each field, option and answer a line of its own, which keeps a diff readable."""


def render() -> str:
    return written(bare_app().openapi())


def written(value: Any, level: int = 0) -> str:
    if level == _LEVELS or not value or not isinstance(value, dict | list):
        return json.dumps(value, separators=(",", ":"))
    if isinstance(value, dict):
        ends, lines = "{}", [f"{json.dumps(key)}: {written(own, level + 1)}" for key, own in value.items()]
    else:
        ends, lines = "[]", [written(own, level + 1) for own in value]
    inside = ",\n".join(" " * (level + 1) + line for line in lines)
    return f"{ends[0]}\n{inside}\n{' ' * level}{ends[1]}"


if __name__ == "__main__":
    print(render())
