"""Prints the OpenAPI document: ``python -m loantide_service.openapi``."""

import json

from loantide_service.app import bare_app


def render() -> str:
    return json.dumps(bare_app().openapi(), indent=1)


if __name__ == "__main__":
    print(render())
