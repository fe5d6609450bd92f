"""A summary file has no checksum, so a server on loopback cuts and changes it in each way that a real one can."""

import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

import vra_lib
from tests.data.test_download import archive
from vra_lib.data.records import download

TABLE = "acsdt5y2023-c16001.dat"


def summary_file(value):
    return b"GEO_ID|C16001_E001\n" + b"".join(b"1400000US35001%06d|%d\n" % (row, value) for row in range(9000))


@pytest.fixture
def server(monkeypatch):
    """Serve `body` as each table. A step of the `script` is a function that changes one response for TABLE."""
    state = SimpleNamespace(body=summary_file(1111), script=[], always=None, headers={}, length=True, waits=[])
    state.missing, people = "nothing", archive(1)
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=state.waits.append, gmtime=time.gmtime))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if state.missing in self.path:
                return self.send_error(404)
            body = people if self.path.endswith(".zip") else state.body
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])  # it ignores If-Range, as some servers do
            reply = SimpleNamespace(status=200, body=body[start:], headers=dict(state.headers))
            if start:
                reply.status = 206 if reply.body else 416
                span = f"{start}-{len(body) - 1}" if reply.body else "*"
                reply.headers["Content-Range"] = f"bytes {span}/{len(body)}"
            if state.length:
                reply.headers["Content-Length"] = len(reply.body)
            if self.path.endswith(TABLE) and (step := state.script.pop(0) if state.script else state.always):
                step(reply)
            self.send_response(reply.status)
            for name, value in reply.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{running.server_port}"
        state.fetch = lambda folder: vra_lib.download(2023, 1, "NM", out=folder, url=url, tables=True)
        yield state
        running.shutdown()


def cut_after_a_row(reply):
    reply.body = reply.body[: reply.body.index(b"\n", 140_000) + 1]


def cut_in_the_last_cell(reply):
    reply.body = reply.body[:-3]


def answer(status, body=b"", **headers):
    def step(reply):
        reply.status, reply.body = status, body
        reply.headers = {name.replace("_", "-"): value for name, value in headers.items()}

    return step


@pytest.mark.parametrize("headers", [{}, {"ETag": '"1"'}])
@pytest.mark.parametrize("script", [[cut_after_a_row], [cut_in_the_last_cell], [None, cut_after_a_row]])
def test_a_table_cut_short_without_a_length_is_fetched_again(script, headers, server, tmp_path):
    server.length, server.headers = False, headers
    server.script = [step for step in script if step or not headers]
    server.fetch(tmp_path)
    assert (tmp_path / TABLE).read_bytes() == server.body


def test_a_table_that_is_always_cut_in_its_last_cell_is_never_kept(server, tmp_path):
    server.length, server.always = False, cut_in_the_last_cell
    with pytest.raises(vra_lib.InputError, match="gives no length"):
        server.fetch(tmp_path)
    assert not list(tmp_path.glob("*.dat*"))


@pytest.mark.parametrize(("before", "after"), [(None, None), ('W/"1"', 'W/"1"'), ('"1"', '"2"')])
def test_halves_of_two_versions_are_never_joined(before, after, server, tmp_path):
    def cut_and_change(reply):
        cut_after_a_row(reply)
        server.body, server.headers = summary_file(2222), {"ETag": after} if after else {}

    server.script, server.headers = [cut_and_change], {"ETag": before} if before else {}
    server.fetch(tmp_path)
    assert (tmp_path / TABLE).read_bytes() == summary_file(2222)


def test_retry_after_is_honoured_as_seconds_or_as_a_date(server, tmp_path):
    date = formatdate(time.time() + 200, usegmt=True)
    server.script = [answer(429, Retry_After=47), answer(503, Retry_After=date), answer(503, Retry_After="soon")]
    server.fetch(tmp_path)
    assert server.waits == [47, pytest.approx(170, abs=30), download._PAUSES[2]]


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (answer(403), "answered 403"),
        (answer(503), "answered 503, in 5 tries"),
        (answer(503, Retry_After=7200), "asks for a wait of 120 minutes"),
        (answer(200, b"<!DOCTYPE html><title>Just a moment</title>"), "a web page"),
    ],
)
def test_a_server_that_will_not_serve_leads_to_the_addresses_to_fetch_by_hand(step, cause, server, tmp_path):
    server.always = step
    with pytest.raises(vra_lib.InputError, match=f"{cause}.*with a browser") as refusal:
        server.fetch(tmp_path)
    addresses = str(refusal.value).splitlines()[1:]
    assert len(addresses) == 9 and addresses[0].endswith(TABLE) and max(server.waits, default=0) <= 30


def test_a_missing_file_does_not_cancel_those_after_it(server, tmp_path):
    server.missing = "b16004"
    with pytest.raises(vra_lib.InputError, match=r"b16004\.dat: the server answered 404\. 9 of the 10 files are whole"):
        server.fetch(tmp_path)
    assert len(list(tmp_path.glob("*.dat"))) == 4 and (tmp_path / "CenPop2020_Mean_TR.txt").exists()
