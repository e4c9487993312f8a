"""Two services share each database here, so that no lock inside one process can hide a race."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from loantide_service.registry.selection import Selectors
from tests.api import Api
from tests.data import BY_HAND_LOANS, BY_HAND_NEXT_FACTOR, BY_HAND_VERSION, simulated_panel

KEY = {"Idempotency-Key": "close-2025-01"}


@pytest.fixture
def at_once(api, settings):
    with Api(settings) as other, ThreadPoolExecutor(20) as pool:
        yield lambda times, call: list(pool.map(call, [api, other] * (times // 2)))


def test_eight_calibrations_get_distinct_numbers(at_once):
    panel = simulated_panel(100, 24)
    assert sorted(at_once(8, lambda api: api.calibrate(panel)["version"])) == list(range(1, 9))


def test_twenty_writers_all_succeed(at_once):
    assert sorted(at_once(20, lambda api: api.publish()["version"])) == list(range(1, 21))


def test_a_month_posted_by_many_moves_the_factor_once(api, at_once):
    api.publish()
    statuses = at_once(
        8, lambda api: api.post("/v1/models/m/observations", json={"loans": BY_HAND_LOANS}).status_code
    )
    assert sorted(statuses) == [200] * 7 + [201]
    assert at_once(2, Api.path) == [{"2025-01": 0.25, "2025-02": pytest.approx(BY_HAND_NEXT_FACTOR)}] * 2


def test_a_change_in_one_process_is_seen_by_the_next_request_in_another(api, at_once):
    for number in (1, 2):
        api.publish()
        assert at_once(2, lambda api: api.score(BY_HAND_LOANS)["version"]) == [number] * 2


def test_one_key_makes_one_change_and_one_answer(api, at_once):
    versions = at_once(8, lambda api: api.call("/v1/models/m/versions", BY_HAND_VERSION, 201, KEY))
    assert versions == [api.read("/v1/models/m/versions/1")] * 8
    api.call("/v1/models/m/versions/1/approval", headers=KEY)
    scores = api.score(BY_HAND_LOANS, headers=KEY)
    months = at_once(8, lambda api: api.observe(BY_HAND_LOANS, headers=KEY))
    assert months == months[:1] * 8
    assert api.score(BY_HAND_LOANS, headers=KEY) == scores != api.score(BY_HAND_LOANS)
    body = {"portfolio": {"loans": [{**BY_HAND_LOANS[0], "exposure": 1}]}, "lgd": 0.5, "paths": 100}
    assert len(set(at_once(8, lambda api: api.call("/v1/models/m/simulations", body, 202, KEY)["id"]))) == 1


def test_a_key_used_for_another_request_is_refused(api):
    api.publish()
    api.observe(BY_HAND_LOANS[:0], 422, headers=KEY)
    api.observe(BY_HAND_LOANS, headers=KEY)
    assert "Idempotency-Key" in api.observe(BY_HAND_LOANS[:2], 422, headers=KEY)["detail"]
    api.observe(BY_HAND_LOANS, 422, headers=KEY, restate=True)


def test_one_loans_score_follows_another_processs_approval_and_observation(api, settings):
    def seen():
        first, *again = (api.score(BY_HAND_LOANS[:1]) for _ in range(3))  # The later ones come from memory.
        assert again == [first] * 2
        return first["version"], first["period"]

    with Api(settings) as other:
        other.publish()
        other.publish(approve=False)
        assert seen() == (1, "2025-01")
        other.call("/v1/models/m/versions/2/approval")
        assert seen() == (2, "2025-01")
        other.observe(BY_HAND_LOANS)
        assert seen() == (2, "2025-02")
        other.publish(model="unrelated")
        context = api.app.state.context
        kept = context.registry.kept("m", Selectors(), context.database.generation())
        assert (kept is not None) == (settings.database_url is None)
        other.call("/v1/models/m/versions/2/retirement")
        assert seen() == (1, "2025-02")
