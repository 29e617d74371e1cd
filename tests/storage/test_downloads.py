"""Downloads, from a server on loopback."""

import hashlib
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import requests

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.data import releases
from uhecr_jax.storage import downloads

TABLE = (releases.TABLES / "spectrum-auger-2020.ecsv").read_bytes()
KEY = "spectrum", "auger-2021"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(self.server.busy.pop(0) if self.server.busy else self.server.status)
        if self.server.pause:
            self.send_header("Retry-After", self.server.pause)
        self.send_header("Content-Length", str(len(TABLE)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """It serves a bundled table in the place of the 2021 spectrum."""
    remote = releases.DOWNLOADS[KEY]._replace(sha256=hashlib.sha256(TABLE).hexdigest())
    monkeypatch.setitem(releases.DOWNLOADS, KEY, remote)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.status, server.body, server.remote = [], 200, TABLE, remote
        server.busy, server.pause = [], None
        monkeypatch.setenv("UHECR_JAX_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("UHECR_JAX_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_the_first_use_downloads_and_says_from_whom(server, capsys):
    for _ in range(2):
        spectrum = uj.load_spectrum("auger-2021")
    np.testing.assert_array_equal(spectrum.flux, uj.load_spectrum("auger-2020").flux)
    assert "Eur. Phys. J. C 81" in spectrum.citation
    (path,) = server.asked
    assert server.remote.repository.commit in path
    assert "micro-uhecr/micro_combined_fit (GPL-3.0)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("status", "body", "reason"),
    [
        (200, TABLE[:500], "broke off"),
        (200, TABLE.replace(b"18.4", b"18.5"), "is not the published file"),
        (404, TABLE, "answered 404"),
    ],
    ids=["interrupted", "altered", "absent"],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, capsys, status, body, reason):
    server.status, server.body = status, body
    assert main(["fetch", "auger-2021"]) == 2
    message = capsys.readouterr().err
    assert message.count("error:") == 1
    assert all(str(each) in message for each in (reason, server.remote.url, server.remote.local))
    assert not files(tmp_path)


def test_a_download_may_be_read_like_any_other_file(server, tmp_path):
    uj.load_spectrum("auger-2021")
    (tmp_path / "other").touch()
    assert server.remote.local.stat().st_mode == (tmp_path / "other").stat().st_mode


def test_a_busy_server_is_asked_again_a_few_times(server, monkeypatch):
    monkeypatch.setattr(downloads, "_BACKOFF", 0)
    server.busy = [503] * 4 + [429, 503]
    with pytest.raises(uj.InputError, match="answered 503"):
        uj.load_spectrum("auger-2021")
    assert uj.load_spectrum("auger-2021").name == "auger-2021"
    assert len(server.asked) == 7


def test_a_long_pause_that_the_server_asks_for_is_cut_short(server, monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    server.busy, server.pause = [429], "3600"
    uj.load_spectrum("auger-2021")
    assert pauses == [30]


def test_a_terminal_shows_a_bar(server, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    uj.load_spectrum("auger-2021")
    assert "━" in capsys.readouterr().err


def test_a_certificate_error_is_shown(server, monkeypatch):
    def refused(*_, **__):
        cause = "[SSL: CERTIFICATE_VERIFY_FAILED] certificate verify failed: self-signed (_ssl.c)"
        raise requests.exceptions.SSLError(f"Max retries exceeded (Caused by {cause})")

    monkeypatch.setattr(requests.Session, "get", refused)
    with pytest.raises(uj.InputError, match=r"verify failed: self-signed.*REQUESTS_CA_BUNDLE"):
        uj.load_spectrum("auger-2021")


def test_offline_the_message_says_where_to_put_the_file(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(uj.InputError, match="could not be reached") as refusal:
        uj.load_spectrum("auger-2021")
    place = tmp_path / str(refusal.value).rpartition(" as ")[2]
    place.write_bytes(TABLE)
    assert uj.load_spectrum("auger-2021").name == "auger-2021"
    place.write_bytes(TABLE + b"\n")
    with pytest.raises(uj.InputError, match="its checksum differs"):
        uj.load_spectrum("auger-2021")
    assert place.read_bytes() == TABLE + b"\n"


def test_the_command_lists_and_fetches(server, tmp_path, capsys):
    assert main(["fetch"]) == 0
    assert "auger-2025-sibyll-2.3e" in capsys.readouterr().out
    assert not server.asked
    assert main(["fetch", "auger-2021", "auger-2020"]) == 0
    assert files(tmp_path) == [server.remote.local]
    assert "auger-2020: bundled" in capsys.readouterr().out
    assert main(["fetch", "auger-2022"]) == 2


def test_a_name_of_two_releases_means_xmax_unless_the_kind_is_given():
    assert releases.load("auger-2017").data_key == "xmax"
    spectrum = releases.load("auger-2017", uj.Hint(kind="spectrum"))
    row = np.flatnonzero(spectrum.lg_e_low == 19.0)
    assert spectrum.flux[row] == pytest.approx(uj.load_spectrum("auger-2015").flux[row], rel=0.1)
    assert spectrum.flux_err_high[-1] > spectrum.flux_err_low[-1]  # as for a few events
