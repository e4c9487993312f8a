from pathlib import Path

import pytest

from loantide_service.cli.failures import CommandError
from loantide_service.cli.installation import keys, serving
from loantide_service.settings import Settings
from tests.access.services import idle
from tests.api import bearer, expect


def test_a_key_is_created_listed_and_revoked_under_a_running_service(loantide):
    made = loantide("keys create desk --scope score,read --scope observe --expires-at 2999-01-31")
    (secret,) = made.stdout.split()
    with idle(Settings()) as api:
        expect(api.get("/v1/models", headers=bearer(secret)))
        listing = loantide("keys list").stdout
        assert all(part in listing for part in ("desk", "active", "read,score,observe", "2999-01-31 00:00"))
        assert secret not in listing
        assert "already" in loantide("keys create desk --scope read", status=1).stderr
        assert "no key" in loantide("keys revoke other", status=1).stderr
        assert "No key is active" in loantide("keys revoke desk").stderr
        expect(api.get("/v1/models", headers=bearer(secret)), 401)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("keys create desk --scope write", "--scope"),
        ("keys create a/b --scope read", "NAME"),
        ("keys create desk --scope read --expires-at 2001-01-01", "--expires-at"),
        ("keys revoke desk", "LOANTIDE_HOME"),
        ("serve --port 0 --tls-key spec.json", "--tls-cert"),
        ("serve --port 0 --tls-cert spec.json", "PEM"),
    ],
)
def test_a_mistake_is_named_and_makes_no_database(refusal, line, named):
    assert named in refusal(line)


def test_serve_takes_another_address_only_once_there_is_a_key(loantide, refusal, monkeypatch):
    def listen(host, address):
        raise CommandError("Would listen.")

    monkeypatch.setattr(serving, "_listen", listen)
    assert "loantide keys create" in refusal("serve --host 0.0.0.0")
    loantide("keys create desk --scope read")
    assert "Would listen" in loantide("serve --host 0.0.0.0", status=1).stderr


def test_the_demo_borrows_a_key_only_where_there_are_keys(loantide):
    with keys.borrowed_key(Settings(), "demo") as secret:
        assert secret is None
    assert not Path(".loantide").exists()
    loantide("keys create desk --scope read")
    with idle(Settings()) as api:
        with keys.borrowed_key(Settings(), "demo") as secret:
            expect(api.get("/v1/models", headers=bearer(secret)))
        expect(api.get("/v1/models", headers=bearer(secret)), 401)
