import errno
import hashlib
import http.server
import io
import os
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.datasets import download, supernovae

CONTENT = b"published numbers\n" * 500
FILE = download.DataFile("set", "Set", "table.txt", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def server(monkeypatch, tmp_path):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            self.send_response(self.server.failures.pop(0) if self.server.failures else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(self.server.body)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.body, server.failures = [], CONTENT, []
        monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
        monkeypatch.setattr(download, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("GAMEJAX_DATA", str(tmp_path / "own"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_shows_progress_and_is_cached(server, capsys):
    assert download.locate(FILE).read_bytes() == download.locate(FILE).read_bytes() == CONTENT
    assert server.asked == ["/Set/table.txt"]
    assert "100%" in capsys.readouterr().err


def test_the_users_folder_comes_first_and_is_checked(server, tmp_path):
    path = tmp_path / "own/set/table.txt"
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    assert (download.locate(FILE), server.asked) == (path, [])
    path.write_bytes(b"edited")
    with pytest.raises(gj.InputError, match="hash differs"):
        download.locate(FILE)


@pytest.mark.parametrize("body", [CONTENT[:100], CONTENT[::-1]], ids=["cut", "corrupt"])
def test_a_bad_download_is_not_kept(server, tmp_path, body):
    server.body = body
    with pytest.raises(gj.InputError, match=r"could not download table\.txt"):
        download.locate(FILE)
    assert list((tmp_path / "cache/set").iterdir()) == []
    server.body = CONTENT
    assert download.locate(FILE).read_bytes() == CONTENT


def test_a_passing_failure_is_tried_again(server):
    server.failures = [503, 429, 500]
    assert download.locate(FILE).read_bytes() == CONTENT


@pytest.mark.parametrize(("status", "tries"), [(503, 4), (404, 1)])
def test_a_lasting_failure_is_named(server, status, tries):
    server.failures = [status] * 9
    with pytest.raises(gj.InputError, match=f"HTTP {status}"):
        download.locate(FILE)
    assert len(server.asked) == tries


def test_with_no_network_the_error_says_which_file_to_put_where(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(gj.InputError) as caught:
        download.locate(FILE)
    for place in (
        "/Set/table.txt",
        str(tmp_path / "cache/set/table.txt"),
        "$GAMEJAX_DATA/set/table.txt",
    ):
        assert place in str(caught.value)


@pytest.mark.parametrize(
    ("call", "code"),
    [
        ("os.makedirs", errno.EACCES),
        ("os.makedirs", errno.EROFS),
        ("tempfile.NamedTemporaryFile", errno.EACCES),
        ("pooch.HTTPDownloader.__call__", errno.ENOSPC),
        ("pooch.HTTPDownloader.__call__", errno.EDQUOT),
    ],
)
def test_a_fault_of_the_disk_is_named_at_once(monkeypatch, tmp_path, call, code):
    failures = []

    def fail(*_, **__):
        failures.append(call)
        raise OSError(code, os.strerror(code))

    if call != "os.makedirs":
        (tmp_path / "set").mkdir()
    monkeypatch.delenv("GAMEJAX_DATA", raising=False)
    monkeypatch.setattr(download, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr("pooch.HTTPDownloader.__call__", lambda *_: pytest.fail("it downloads"))
    monkeypatch.setattr(call, fail)
    with pytest.raises(gj.InputError, match=f"cannot write .*cache folder .*{os.strerror(code)}"):
        download.locate(FILE)
    assert len(failures) == 1


def test_a_file_in_the_place_of_the_cache_is_named(monkeypatch, tmp_path):
    (tmp_path / "cache").touch()
    monkeypatch.delenv("GAMEJAX_DATA", raising=False)
    monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr("pooch.HTTPDownloader.__call__", lambda *_: pytest.fail("it downloads"))
    with pytest.raises(gj.InputError, match=r"cannot write .*cache folder"):
        download.locate(FILE)


@pytest.fixture
def releases(monkeypatch, tmp_path):
    """Small files in the formats of the three releases."""
    cov = np.diag([1.0, 2, 3, 4, 5]) + 0.1
    sized = "\n".join(map(str, [5, *cov.ravel()])).encode()
    rows = [(0.01, 0), (0.03, 1), (0.1, 0), (0.5, 0), (1.0, 0)]
    precision = io.BytesIO()
    np.savez(precision, cov=np.linalg.inv(cov)[np.triu_indices(5)])
    contents = {
        "pantheon table": "CID zHD zHEL MU_SH0ES IS_CALIBRATOR\n"
        + "".join(f"a {z} {z + 0.01} 40 {c}\n" for z, c in rows),
        "union3 table": "#name zcmb mb extra\n" + "".join(f"a {z} 40\n" for z, _ in rows),
        "dovekie table": "Index,zHD,zHEL,MU\n" + "".join(f"0,{z},{z},40\n" for z, _ in rows),
    }
    contents = {name: text.encode() for name, text in contents.items()}
    contents |= {
        "pantheon covariance": sized,
        "union3 covariance": sized,
        "dovekie precision": precision.getvalue(),
    }
    for name, content in contents.items():
        (tmp_path / supernovae.FILES[name].name).write_bytes(content)
    monkeypatch.setattr(supernovae, "locate", lambda file: tmp_path / file.name)
    return cov


def test_the_formats_of_the_releases(releases):
    pantheon = gj.datasets.pantheon_plus()
    assert_allclose(pantheon.cov, releases[2:, 2:])
    assert_allclose(pantheon.y, 40 - 5 * np.log10((1.01 + pantheon.x) / (1 + pantheon.x)))
    assert len(gj.datasets.pantheon_plus(z_min=0)) == 4
    assert_allclose(gj.datasets.union3().cov, releases)
    assert_allclose(gj.datasets.des_dovekie().cov, releases)
