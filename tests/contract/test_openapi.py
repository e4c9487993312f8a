import pytest

from loantide_service.openapi.document import render
from tests.contract.document import DOCUMENT, FILE, OPERATIONS


def test_the_file_is_current():
    current = FILE.read_text() == render() + "\n"  # Apart, since pytest takes minutes to show the difference.
    assert current, "Run `make openapi`."


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_request_and_answer_has_an_example(name):
    operation = OPERATIONS[name]
    assert operation["description"]
    for part in [operation.get("requestBody", {}), *operation["responses"].values()]:
        for media_type, content in part.get("content", {}).items():
            if media_type.endswith("json") and "example" not in content:
                assert DOCUMENT["components"]["schemas"][content["schema"]["$ref"].rpartition("/")[2]][
                    "examples"
                ]
