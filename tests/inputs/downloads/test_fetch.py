import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.inputs.downloads import fetch as download
from chargeseg.inputs.downloads.datasets import Dataset, find_dataset
from chargeseg.inputs.downloads.fetch import fetch

CONTENT = b"operator;bus;power_kw\nA;1;22\n"
SHA256 = hashlib.sha256(CONTENT).hexdigest()
BODIES = {"wrong": CONTENT + b"B;2;11\n", "html": b"\n<!DOCTYPE html>\n<p>Sorry, gone</p>", "text": b"Gone"}


class Handler(BaseHTTPRequestHandler):
    """The first part of the path says how to behave."""

    def do_GET(self):
        behaviour = self.path.split("/")[1]
        self.server.seen.append(behaviour)
        if behaviour == "flaky":
            behaviour = ["503", "cut", "good"][self.server.seen.count("flaky") - 1]
        if behaviour.isdigit():
            self.send_error(int(behaviour))
            return
        body = BODIES.get(behaviour, CONTENT)
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-3] if behaviour == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(download, "RETRY_PAUSES_S", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.seen = []
        running.base = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        yield running
        running.shutdown()


def dataset(server, *behaviours, filename="data.csv", **checks):
    return Dataset(
        "test", filename, tuple(f"{server.base}/{b}/{filename}" for b in behaviours), "Us", **checks
    )


def test_a_download_shows_progress_and_is_cached(server, tmp_path, capsys):
    for _ in range(2):
        path = fetch(dataset(server, "good", sha256=SHA256), [], tmp_path / "cache")
    assert path.read_bytes() == CONTENT
    assert list(path.parent.iterdir()) == [tmp_path / "cache" / "data.csv"]
    assert server.seen == ["good"]
    assert "100%" in capsys.readouterr().err


def test_mirrors_come_first_then_each_address(server, tmp_path):
    wanted = dataset(server, "wrong", "html", "good", sha256=SHA256)
    assert fetch(wanted, [], tmp_path, mirrors=[f"{server.base}/404/"]).read_bytes() == CONTENT
    assert server.seen == ["404", "wrong", "html", "good"]


def test_passing_failures_are_retried(server, tmp_path):
    assert fetch(dataset(server, "flaky"), [], tmp_path).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("behaviour", "details", "cause", "requests"),
    [
        ("404", {}, "answered 404", 1),
        ("503", {}, "answered 503", 3),
        ("cut", {}, "connection was cut", 3),
        ("wrong", {"sha256": SHA256}, f"not {SHA256}", 1),
        ("wrong", {"git_blob_id": "0" * 40}, "git blob", 1),
        ("html", {}, "web page", 1),
        ("text", {}, "not a table", 1),
        ("good", {"filename": "data.xlsx"}, "not a complete workbook", 1),
    ],
)
def test_a_failure_leaves_no_file_and_gives_the_remedy(server, tmp_path, behaviour, details, cause, requests):
    wanted = dataset(server, behaviour, **details)
    with pytest.raises(InputError, match=cause) as failure:
        fetch(wanted, [], tmp_path)
    assert f"Get {wanted.filename} from {wanted.urls[0]} and put it in {tmp_path}" in str(failure.value)
    assert list(tmp_path.iterdir()) == []
    assert len(server.seen) == requests


def test_a_server_that_never_answers(server, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_S", 0.05)
    with HTTPServer(("127.0.0.1", 0), Handler) as silent:
        wanted = replace(dataset(server), urls=(f"http://127.0.0.1:{silent.server_port}/data.csv",))
        with pytest.raises(InputError, match="no connection"):
            fetch(wanted, [], tmp_path)


def test_a_download_stops_at_the_size_limit(server, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        fetch(dataset(server, "good"), [], tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_users_copy_is_checked_as_git_would(server, tmp_path):
    (tmp_path / "data.csv").write_bytes(b"hello\n")
    wanted = dataset(server, "good", git_blob_id="ce013625030ba8dba906f756967f9e9ca394464a")
    assert fetch(wanted, [tmp_path / "none", tmp_path], tmp_path / "cache") == tmp_path / "data.csv"
    assert server.seen == []


def test_a_users_wrong_copy_is_never_touched(server, tmp_path, caplog):
    mine = tmp_path / "data.csv"
    mine.write_bytes(b"edited")
    wanted = dataset(server, "good", sha256=SHA256)
    assert fetch(wanted, [tmp_path], tmp_path / "cache").read_bytes() == CONTENT
    assert f"Not using {mine}" in caplog.text
    with pytest.raises(InputError, match="Move it away"):
        fetch(wanted, [], tmp_path)
    assert mine.read_bytes() == b"edited"


def test_the_pinned_checksum_is_that_of_scigrid(data_dir, tmp_path):
    offline = replace(find_dataset("scigrid-de"), urls=())
    assert fetch(offline, [data_dir], tmp_path) == data_dir / "scigrid-de.nc"
