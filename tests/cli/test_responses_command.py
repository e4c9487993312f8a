"""The work behind `loantide impulse-responses`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from loantide.tables.options import ReadOptions
from loantide_service.cli.failures import CommandError
from loantide_service.cli.files import responses
from loantide_service.cli.inputs import TableFile
from tests.library import joint
from tests.library.simulation.test_responses import respond
from tests.library.simulation.test_stepwise import FIRMS


def test_the_file_holds_the_librarys_responses_and_the_seed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("model.json").write_text(json.dumps(joint.preset_like()))
    FIRMS.to_csv("firms.csv", index=False)
    request = responses.impulse(["macro1"], ["frailty1=0.5"], paths=2000, seed=1)
    firms, flags = (
        TableFile(Path("firms.csv"), ReadOptions()),
        dict.fromkeys(["series", "period", "unknown_level"]),
    )
    responses.impulse_responses(Path("model.json"), firms, Path("out.parquet"), request=request, **flags)
    expected = respond(joint.preset_like(), FIRMS, factors=["macro1"], start={"frailty1": 0.5}).to_frame()
    written = pd.read_parquet("out.parquet")
    assert written["response"].tolist() == expected["response"].tolist()
    assert set(written["seed"]) == {1}
    assert "growth" in capsys.readouterr().err


@pytest.mark.parametrize("start", [["cycle"], ["cycle=high"], ["cycle=1", "cycle=2"]])
def test_a_bad_start_names_its_flag(start):
    with pytest.raises(CommandError, match="--start"):
        responses.impulse(None, start)


def test_a_bond_book_is_stressed_with_the_preset(loantide):
    Path("bonds.csv").write_text("loan,rating,exposure\n1,Baa2,100\n2,CCC+,50\n")
    loantide("preset corporate-ratings --out preset.json")
    loantide("score preset.json bonds.csv --out scores.json")
    assert json.loads(Path("scores.json").read_text())["transition_matrix"]["IG"]["IG"] > 0.9
    losses = json.loads(loantide("simulate preset.json bonds.csv --paths 500 --horizons-months 1,12").stdout)
    assert [own["horizon_months"] for own in losses["scenarios"][0]["horizons"]] == [1, 12]
    found = json.loads(loantide("impulse-responses preset.json --factor macro1 --paths 200").stdout)
    assert [own["factor"] for own in found["responses"]] == ["macro1"]
