import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from astropy.table import Table

import jaxcamf


def votable(rows):
    values = {"dxy": 0.5, "dcmpl": 1.0, "logt": 8.0, "logmt": 2.0, "e_logmt": 0.3}
    content = io.BytesIO()
    Table({name: np.full(rows, value) for name, value in values.items()}).write(content, format="votable")
    return content.getvalue()


@pytest.fixture
def vizier(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.requests.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(server.body)

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body = [], 200, votable(2227)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("JAXCAMF_VIZIER_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("JAXCAMF_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()


def test_all_rows_are_fetched_once(vizier):
    assert [len(jaxcamf.read_sample("mwsc")) for _ in range(2)] == [2227, 2227]
    (request,) = vizier.requests
    assert "J/A+A/672/A187" in request
    assert "-out.max=unlimited" in request


@pytest.mark.parametrize(
    ("status", "body"),
    [(503, b"down"), (200, votable(50)), (200, votable(2227)[:90_000])],
    ids=["down", "cut", "broken"],
)
def test_a_failure_says_what_to_download_and_caches_nothing(vizier, tmp_path, status, body):
    vizier.status, vizier.body = status, body
    with pytest.raises(jaxcamf.InputError, match=r"J/A\+A/672/A187 yourself, and pass: FILE `survey='mwsc'`"):
        jaxcamf.read_sample("mwsc")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("info", "message"),
    [
        ('name="QUERY_STATUS" value="OVERFLOW">truncated result', "OVERFLOW.*cut short"),
        ('name="Warning" value="truncated result (maxtup=2500)">', "cut short.*maxtup"),
        ('name="Error" value="The database is down">', "The database is down"),
    ],
)
def test_what_the_service_reports_is_passed_on(vizier, tmp_path, info, message):
    vizier.body = votable(2500).replace(b"</RESOURCE>", f"<INFO {info}</INFO></RESOURCE>".encode())
    with pytest.raises(jaxcamf.InputError, match=message):
        jaxcamf.read_sample("mwsc")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_download_that_was_never_checked_is_made_again(vizier, tmp_path):
    (tmp_path / "catalogues").mkdir()
    Table.read(io.BytesIO(votable(100))).write(tmp_path / "catalogues" / "mwsc.ecsv")
    vizier.status = 503
    with pytest.raises(jaxcamf.InputError, match="could not download"):
        jaxcamf.read_sample("mwsc")
    vizier.status = 200
    assert len(jaxcamf.read_sample("mwsc")) == 2227


def test_only_open_clusters_count_towards_a_whole_gaia_table(vizier):
    values = {"dist50": 500.0, "logAge16": 7.9, "logAge50": 8.0, "logAge84": 8.1, "MassJ": 300.0, "e_MassJ": 30.0}
    table = Table({name: np.full(5700, value) for name, value in values.items()})
    table["Type"] = ["o"] * 4500 + ["m"] * 1200
    table.write(content := io.BytesIO(), format="votable")
    vizier.body = content.getvalue()
    with pytest.raises(jaxcamf.InputError, match="only 4500 open clusters"):
        jaxcamf.read_sample("gaia")
    with pytest.warns(jaxcamf.JaxcamfWarning, match="4,500 open clusters.*5,647"):
        jaxcamf.read_sample(table)
    table["Type"] = "o"
    assert not [x for x in jaxcamf.read_sample(table, where="MassJ > 50").provenance.warnings if "5,647" in x]
