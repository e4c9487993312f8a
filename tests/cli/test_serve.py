import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest


@pytest.fixture
def own_port():
    """A loopback port that this test holds, and on which nothing listens yet."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder


def test_serve_answers_on_the_port_it_names_and_stops_cleanly(folder):
    command = [sys.executable, "-m", "loantide_service", "serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(found[0] for line in process.stderr if (found := re.search(r"http://[\d.:]+", line)))
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
                assert client.get("/health").status_code == 200
                assert client.get("/docs").status_code == 200
                assert client.get("/v1/models").json()["items"] == []
            process.send_signal(signal.SIGTERM)
            log = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert url.startswith("http://127.0.0.1:")
    assert "shutdown complete" in log
    assert "Traceback" not in log
    assert (folder / ".loantide").is_dir()


def test_a_taken_port_is_named_before_any_database_is_made(refusal, own_port):
    own_port.listen()
    port = own_port.getsockname()[1]
    assert f"Port {port} is in use" in refusal(f"serve --port {port}")


def test_an_unreachable_database_is_one_line_without_its_password(loantide, monkeypatch, own_port):
    url = f"postgresql://risk:hunter2@127.0.0.1:{own_port.getsockname()[1]}/loantide"
    monkeypatch.setenv("LOANTIDE_DATABASE_URL", url)
    (message,) = loantide("serve --port 0", status=1).stderr.splitlines()
    assert "database" in message
    assert "hunter2" not in message


def test_a_home_that_is_a_file_is_named(refusal, monkeypatch):
    Path("taken").write_text("")
    monkeypatch.setenv("LOANTIDE_HOME", "taken")
    assert "taken" in refusal("serve --port 0")
