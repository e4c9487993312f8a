import json

import pytest

import loantide as lt
from tests.contract.document import DOCUMENT
from tests.contract.surface import FILE, breaks, release, surface

CURRENT = surface()
OLD = {"f": ["a", "b=1", "*", "c", "d=2", "-> Model"], "R": [".x", ".y"]}


def test_nothing_released_is_removed_or_changed():
    assert breaks(json.loads(FILE.read_text()), CURRENT) == []


def test_whatever_is_returned_is_exported():
    parts = (own.removeprefix("-> ") for parts in CURRENT.values() for own in parts if own.startswith("-> "))
    foreign = {"Any", "DataFrame", "Figure", "None", "Self", "dict", "list", "str"}
    held_in_a_field = {"Response", "ScenarioLosses"}
    assert set(parts) - foreign - held_in_a_field <= {*lt.__all__, "Run"}


def test_no_two_schemas_share_a_name():
    """FastAPI would tell them apart by their modules, which are private."""
    assert [name for name in DOCUMENT["components"]["schemas"] if "__" in name] == []


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"f": None}, "f: removed"),
        ({"R": [".x"]}, "R: .y is removed"),
        ({"f": ["a", "b=1", "*", "c", "-> Model"]}, "d=2 is removed or changed"),
        ({"f": ["a", "b=1", "*", "c", "d=3", "-> Model"]}, "d=2 is removed or changed"),
        ({"f": ["a", "b=1", "*", "c", "d", "-> Model"]}, "d is newly required"),
        ({"f": ["a", "b=1", "*", "c", "d=2", "--e", "-> Model"]}, "--e is newly required"),
        ({"f": ["a", "e=0", "b=1", "*", "c", "d=2", "-> Model"]}, "no longer starts with a, b"),
        ({"f": ["a", "*", "b=1", "c", "d=2", "-> Model"]}, "no longer starts with a, b"),
        ({"f": ["a", "b=1", "*", "c", "d=2", "-> str"]}, "-> Model is removed or changed"),
    ],
)
def test_a_break_is_found(changed, said):
    assert said in "\n".join(breaks(OLD, OLD | changed))


def test_additions_pass():
    wider = {"f": ["a=0", "b=1", "e=0", "*", "g=0", "d=2", "c=0", "**options", "-> Model"], "h": ["a", "*"]}
    assert breaks(OLD, wider | {"R": [".z", ".y", ".x"]}) == []


def test_a_release_that_breaks_the_last_is_not_recorded(tmp_path):
    release(OLD, file := tmp_path / "released.json")
    with pytest.raises(SystemExit, match="R: removed"):
        release({"f": OLD["f"]}, file)
    assert json.loads(file.read_text()) == OLD
