import io
import json

import pandas as pd
import pyarrow as pa
import pytest

from tests.api import PARQUET, Api, expect, frame_of
from tests.data import BY_HAND_LOANS, BY_HAND_PDS, BY_HAND_VERSION

SCORES = "/v1/models/m/scores"
ARROW = "application/vnd.apache.arrow.stream"
BOOK = pd.DataFrame(BY_HAND_LOANS).assign(loan=["007", "=1+1", "<b>x</b>"])


@pytest.fixture
def api(api):
    frozen = {**BY_HAND_VERSION["parameters"], "factors": {"cycle": {"a": [0], "b": [0.97], "sd": 0.6}}}
    api.publish(parameters={**frozen, "dispersion": 0})
    return api


def test_every_form_of_a_table_gives_the_pds_by_hand(api):
    stream = io.BytesIO()
    with pa.ipc.new_stream(stream, pa.Table.from_pandas(BOOK).schema) as writer:
        writer.write_table(pa.Table.from_pandas(BOOK))
    answer = api.score(BOOK.to_dict("records"))
    assert answer["scores"] == [
        {"loan": loan, "pd": pytest.approx(pd, abs=1e-8)}
        for loan, pd in zip(BOOK.loan, BY_HAND_PDS, strict=True)
    ]
    for form in (BOOK, BOOK.to_csv(index=False), stream.getvalue(), {"dataset": api.upload(BOOK)}):
        assert api.score(form) == answer
    assert expect(api.post(SCORES, files={"tape": ("tape.bin", BOOK.to_parquet())})) == answer


def test_a_body_too_large_for_memory_scores_the_same(api):
    large = BOOK.sample(60_000, replace=True, random_state=0)
    for body in ({"content": large.to_csv(index=False)}, {"files": {"file": large.to_csv(index=False)}}):
        scores = frame_of(api.post(SCORES, headers={"Accept": PARQUET}, **body))
        assert scores.pd.tolist() == pytest.approx([BY_HAND_PDS[row] for row in large.index], abs=1e-8)


def test_tables_follow_accept_and_keep_ids_as_text(api):
    def ask(accept, **query):
        return api.post(SCORES, content=BOOK.to_parquet(), headers={"Accept": accept}, params=query)

    response = ask(PARQUET, include="ttc,term_structure", horizon_months=2, period="2025-03")
    assert list(frame_of(response)) == ["loan", "pd", "ttc", "term_structure[1]", "term_structure[2]"]
    assert (response.headers["Loantide-Version"], response.headers["Loantide-Period"]) == ("1", "2025-03")
    assert "projected" in json.loads(response.headers["Loantide-Warnings"])[0]
    assert pa.ipc.open_stream(ask(ARROW).content).read_all()["loan"].to_pylist() == BOOK.loan.tolist()
    for escape, second in [(True, "'=1+1"), (False, "=1+1")]:
        text = ask("application/json;q=0.5, text/csv", escape=escape).text
        assert pd.read_csv(io.StringIO(text), dtype=str).loan.tolist() == ["007", second, "<b>x</b>"]
    assert expect(ask("text/html,*/*;q=0.8"))["version"] == 1
    expect(ask("text/html"), 406)
    assert list(frame_of(api.get("/v1/models/m/factors", headers={"Accept": PARQUET})))[:2] == [
        "period",
        "factors[cycle]",
    ]


def test_an_empty_batch_gets_an_empty_answer(api):
    assert api.score([])["scores"] == api.score("loan,fico,purpose\n")["scores"] == []


@pytest.mark.parametrize("cell", ['"NaN"', "NaN", "Infinity", "null", '"7OO"', "1e999", "[1]"])
def test_a_bad_cell_is_named_by_row_and_column(api, cell):
    body = json.dumps({"loans": BY_HAND_LOANS}).replace("700", cell)
    assert [(own["row"], own["column"]) for own in api.score(body, 422)["errors"]] == [(2, "fico")]


def test_an_unknown_level_is_refused_unless_given_a_stand_in(api):
    loans = [{**BY_HAND_LOANS[1], "purpose": "holiday"}]
    assert "holiday" in api.score(loans, 422)["detail"]
    assert "column:level" in api.score(loans, 422, unknown_level="purpose")["detail"]
    both = ["purpose:purchase", "purpose:refinance"]
    assert "two levels" in api.score(loans, 422, unknown_level=both)["detail"]
    assert api.pds(loans, unknown_level="purpose:purchase") == pytest.approx([BY_HAND_PDS[1]], abs=1e-8)


def test_what_is_misspelt_or_broken_is_refused(api):
    for query in [
        {"horizon": 6},
        {"include": "tcc"},
        {"version": [1, 1]},
        {"period": "x"},
        {"horizon_months": 10**6},
    ]:
        api.score(BY_HAND_LOANS, 422, **query)
    for body in [b"", b"{", b"PAR1 cut", b"\x00\xff\x01", b"[" * 10**5, {"loans": [], "horizon_months": 6}]:
        api.score(body, 422)
    expect(api.post(SCORES, files={"a": b"x", "b": b"y"}), 422)
    expect(api.post(SCORES, content=b"x", headers={"Content-Type": "multipart/form-data"}), 422)
    api.score({"dataset": "nothing"}, 404)
    api.score(BY_HAND_LOANS, 404, model="other")
    api.read("/v1/nothing", 404)
    api.read(SCORES, 405)


def test_a_body_past_the_limit_is_refused(settings):
    with Api(settings.model_copy(update={"max_body_bytes": 100, "max_json_bytes": 50})) as api:
        assert "LOANTIDE_MAX_BODY_BYTES" in api.call("/v1/datasets", b"x" * 101, 413)["detail"]
        expect(api.post("/v1/datasets", content=iter([b"x" * 60] * 2)), 413)
        api.publish(status=413)
