"""Records today's API as the one that later releases must keep.

``python -m loantide_service.openapi.release openapi/released.json``
"""

import argparse
import json
from pathlib import Path
from typing import Any

from loantide.files import replacing
from loantide_service.app import bare_app
from loantide_service.openapi.changes import Document, breaks
from loantide_service.openapi.document import written

_PROSE = ("description", "summary", "title", "example", "examples", "tags")
_NAMES = ("properties", "schemas", "paths", "headers", "securitySchemes")
_DATA = ("default", "enum", "const", "security")


def release(document: Document, file: Path) -> None:
    if file.exists() and (found := breaks(json.loads(file.read_text("utf-8")), document)):
        remedy = f"The API drops or narrows what {file} promised, so that file is unchanged. Restore these:"
        raise SystemExit("\n".join([remedy, *found]))
    with replacing(file) as scratch:
        scratch.write_text(written(without_prose(document)) + "\n", "utf-8")


def without_prose(value: Any, *, of_names: bool = False) -> Any:
    """In a mapping ``of_names``, a key such as "description" is a field's name, and stays."""
    if isinstance(value, list):
        return [without_prose(own) for own in value]
    if not isinstance(value, dict):
        return value
    if of_names:
        return {name: without_prose(own) for name, own in value.items()}
    return {
        key: own if key in _DATA else without_prose(own, of_names=key in _NAMES)
        for key, own in value.items()
        if key not in _PROSE
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m loantide_service.openapi.release")
    parser.add_argument("file", type=Path, help="the last release's record, which is replaced")
    release(bare_app().openapi(), parser.parse_args().file)
