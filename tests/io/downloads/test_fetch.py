import gzip
import hashlib
import shutil
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.downloads import fetch as transfer
from chargeseg.io.downloads.datasets import Dataset, find_dataset
from chargeseg.io.downloads.fetch import BACKOFF_S, fetch

CONTENT = b"operator;bus;power_kw\nA;1;22\n"
SHA256 = hashlib.sha256(CONTENT).hexdigest()
BODIES = {
    "wrong": CONTENT + b"B;2;11\n",
    "html": b"\n<!DOCTYPE html>\n<p>Sorry, gone</p>",
    "text": b"Gone",
    "notice": b"Dear operator, this file has moved.\nPlease, ask us.\n",
    "header": CONTENT.splitlines(keepends=True)[0],
    "short-row": CONTENT + b"B;2",
    "open-quote": CONTENT + b'B;2;"1\n',
    "endless": CONTENT,
    "endless-cut": CONTENT[:-2],
    "no-last-break": CONTENT[:-1],
    "encoded": gzip.compress(CONTENT, mtime=0),
    "encoded-twice": gzip.compress(gzip.compress(CONTENT, mtime=0)),
    "json": b'{"bus": {}}',
}


class Handler(BaseHTTPRequestHandler):
    """The first part of the path says how to behave."""

    def do_GET(self):
        behaviour = self.path.split("/")[-2]
        self.server.seen.append(behaviour)
        if behaviour == "flaky":
            behaviour = ["503", "cut", "good"][self.server.seen.count("flaky") - 1]
        if behaviour.isdigit():
            self.send_error(int(behaviour))
            return
        if behaviour.startswith("busy") and len(self.server.seen) == 1:
            _, status, wait = behaviour.split("-")
            self.send_response(int(status))
            self.send_header("Retry-After", wait)
            self.end_headers()
            return
        if behaviour == "moved":
            self.send_response(302)
            self.send_header("Location", self.server.new_place)
            self.end_headers()
            return
        body = BODIES.get(behaviour, CONTENT)
        self.send_response(200)
        if behaviour.startswith("encoded"):
            self.send_header("Content-Encoding", "gzip")
        if not behaviour.startswith("endless"):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-3] if behaviour == "cut" else body)

    def do_CONNECT(self):
        self.server.seen.append("tunnel")
        self.send_error(407)

    def log_message(self, *_):
        pass


@contextmanager
def serving(tls=None):
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.seen = []
        running.base = f"{'https' if tls else 'http'}://127.0.0.1:{running.server_port}"
        if tls:
            running.socket = tls.wrap_socket(running.socket, server_side=True)
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        try:
            yield running
        finally:
            running.shutdown()


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(transfer, "BACKOFF_S", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as running:
        yield running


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
        ("503", {}, "answered 503", 5),
        ("cut", {}, "connection was cut", 5),
        ("wrong", {"sha256": SHA256}, f"not {SHA256}", 1),
        ("wrong", {"git_blob_id": "0" * 40}, "git blob", 1),
        ("html", {}, "web page", 1),
        ("text", {}, "not a table", 1),
        ("notice", {}, "not a table", 1),
        ("header", {}, "no rows", 1),
        ("short-row", {}, "cut off", 1),
        ("open-quote", {}, "quote", 1),
        ("endless-cut", {}, "cut off", 1),
        ("json", {}, "web page", 1),
        ("206", {}, "answered 206", 1),
        ("busy-429-3600", {}, "429, with Retry-After: 3600", 1),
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


def test_a_notice_or_a_cut_file_leads_to_the_next_address(server, tmp_path, caplog):
    wanted = dataset(server, "notice", "endless-cut", "no-last-break")
    assert fetch(wanted, [], tmp_path).read_bytes() == CONTENT[:-1]
    assert "no length" not in caplog.text


def test_a_file_of_unknown_length_is_taken_with_a_warning(server, tmp_path, caplog):
    assert fetch(dataset(server, "endless"), [], tmp_path).read_bytes() == CONTENT
    assert "came with no length" in caplog.text


@pytest.mark.parametrize(("busy", "waits_s"), [("429-7", [7]), ("503-30", [30]), ("503-soon", [])])
def test_retry_after_is_honoured(server, tmp_path, monkeypatch, busy, waits_s):
    slept_s = []
    monkeypatch.setattr(time, "sleep", slept_s.append)
    assert fetch(dataset(server, f"busy-{busy}"), [], tmp_path).read_bytes() == CONTENT
    assert (slept_s, len(server.seen)) == (waits_s, 2)


@pytest.mark.parametrize(("scheme", "seen"), [("http", "407"), ("https", "tunnel")])
def test_a_proxy_that_wants_a_login_is_named(server, tmp_path, monkeypatch, scheme, seen):
    for variable in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv(f"{scheme}_proxy", server.base)
    wanted = replace(dataset(server), urls=(f"{scheme}://127.0.0.1:{server.server_port}/407/data.csv",))
    with pytest.raises(InputError, match=r"the proxy asks for a login \(407\)"):
        fetch(wanted, [], tmp_path)
    assert server.seen == [seen]


def test_a_pinned_json_file_is_found_under_its_published_name_too(server, tmp_path):
    checksum = hashlib.sha256(BODIES["json"]).hexdigest()
    wanted = replace(dataset(server, "json", filename="theirs.json", sha256=checksum), filename="ours.json")
    theirs = fetch(wanted, [], tmp_path / "cache").rename(tmp_path / "theirs.json")
    assert fetch(wanted, [tmp_path], tmp_path / "cache") == theirs


def test_a_server_that_never_answers(server, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "TIMEOUT_S", 0.05)
    with HTTPServer(("127.0.0.1", 0), Handler) as silent:
        wanted = replace(dataset(server), urls=(f"http://127.0.0.1:{silent.server_port}/data.csv",))
        with pytest.raises(InputError, match="no connection"):
            fetch(wanted, [], tmp_path)


def test_a_download_stops_at_the_size_limit(server, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_FILE_BYTES", 10)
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


@pytest.mark.parametrize(("name", "folder"), [("scigrid-de", "."), ("pantagruel-france", "abroad")])
def test_the_pinned_checksum_is_that_of_the_file(data_dir, tmp_path, name, folder):
    offline = replace(find_dataset(name), urls=())
    assert fetch(offline, [data_dir / folder], tmp_path) == data_dir / folder / offline.filename


def test_the_attempts_span_half_a_minute(server, tmp_path, monkeypatch):
    slept_s = []
    monkeypatch.setattr(time, "sleep", slept_s.append)
    monkeypatch.setattr(transfer, "BACKOFF_S", BACKOFF_S)
    with pytest.raises(InputError, match="answered 503"):
        fetch(dataset(server, "503"), [], tmp_path)
    assert slept_s == [2, 4, 8, 16]


@pytest.mark.parametrize(
    ("behaviour", "filename", "body"),
    [
        ("encoded", "a.csv.gz", BODIES["encoded"]),
        ("encoded-twice", "a.csv.gz", BODIES["encoded"]),
        ("encoded", "a.csv", CONTENT),
    ],
    ids=["its own packing", "packed twice", "packed for the way"],
)
def test_a_file_is_stored_as_published_whatever_its_content_encoding(
    server, tmp_path, behaviour, filename, body
):
    wanted = dataset(server, behaviour, filename=filename, sha256=hashlib.sha256(body).hexdigest())
    assert fetch(wanted, [], tmp_path).read_bytes() == body


def test_a_redirect_to_another_edition_is_refused_and_to_another_name_is_told(server, tmp_path, caplog):
    wanted = dataset(server, "moved", filename="register_2024-01-01.csv")
    server.new_place = "/good/register_2025-02-02.csv"
    with pytest.raises(InputError, match="leads to the edition of 2025-02-02"):
        fetch(wanted, [], tmp_path)
    server.new_place = "/good/latest.csv"
    assert fetch(wanted, [], tmp_path).read_bytes() == CONTENT
    assert "redirects to 'latest.csv'" in caplog.text


@pytest.mark.parametrize(
    ("password", "behaviour"), [("s3cret", "404"), ("s3c@ret", "endless"), ("s3c/ret", "404")]
)
def test_a_mirrors_password_is_never_shown(server, tmp_path, caplog, password, behaviour):
    caplog.set_level("INFO", "chargeseg")
    mirror = f"http://me:{password}@127.0.0.1:{server.server_port}/{behaviour}"
    try:
        said = str(fetch(dataset(server), [], tmp_path, [mirror]))
    except InputError as error:
        said = str(error)
    assert "http://***@127.0.0.1" in caplog.text
    assert "s3c" not in said + caplog.text


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_own_authority_is_trusted_and_https_does_not_turn_into_http(server, tmp_path, monkeypatch, caplog):
    pem = tmp_path / "own.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", tmp_path / "key", "-out", pem]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, tmp_path / "key")
    for variable in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(variable, raising=False)
    with serving(context) as secure:
        secure.new_place = f"{server.base}/good/data.csv"
        with pytest.raises(InputError, match=r"no secure connection.*REQUESTS_CA_BUNDLE"):
            fetch(dataset(secure, "good"), [], tmp_path / "a")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "none.pem"))
        with pytest.raises(InputError, match=r"none\.pem. See the variables"):
            fetch(dataset(secure, "good"), [], tmp_path / "a")
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        assert fetch(dataset(secure, "good"), [], tmp_path / "a").read_bytes() == CONTENT
        with pytest.raises(InputError, match="from HTTPS to HTTP"):
            fetch(dataset(secure, "moved"), [], tmp_path / "b")
        assert fetch(dataset(secure, "moved", sha256=SHA256), [], tmp_path / "b").read_bytes() == CONTENT
        assert "from HTTPS to HTTP" in caplog.text
