import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

import dsgesens as ds
from dsgesens.readers.data import papers

FILES = {"first.txt": b"1 2\n", "second.txt": b"3 4\n"}


class Handler(SimpleHTTPRequestHandler):
    def log_request(self, *_):
        self.server.asked.append(self.path.rpartition("/")[2])

    def log_message(self, *_):
        pass


def fill(folder):
    folder.mkdir(parents=True)
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A server on loopback stands in for the real one in every test here."""
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served"))
    server.asked, server.folder = [], fill(tmp_path / "served" / papers.FOLDERS["oswald"])
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    monkeypatch.setattr(papers, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(papers.SHA256, "oswald", hashes)
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.delenv("DSGESENS_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_are_downloaded_once_and_again_if_damaged(server, tmp_path):
    folder = ds.paper_data("oswald")
    assert folder == tmp_path / "cache" / "oswald" == ds.paper_data("oswald")
    assert contents(folder) == FILES and server.asked == list(FILES)
    (folder / "second.txt").write_text("3")
    assert contents(ds.paper_data("oswald")) == FILES and server.asked == [*FILES, "second.txt"]


def test_a_wrong_file_is_not_kept(server, tmp_path):
    (server.folder / "second.txt").write_text("Please log in")
    with pytest.raises(ds.DsgesensError, match=r"second\.txt: what arrived is not the published"):
        ds.paper_data("oswald")
    assert list(contents(tmp_path / "cache" / "oswald")) == ["first.txt"]


def test_a_file_that_is_gone(server):
    (server.folder / "first.txt").unlink()
    with pytest.raises(ds.DsgesensError, match="the server answered 404"):
        ds.paper_data("oswald")


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.raises(ds.DsgesensError, match=r"(?s)cannot be written to.*DSGESENS_DATA"):
        ds.paper_data("oswald")


def test_following_the_offline_message_is_enough(server, tmp_path, monkeypatch):
    server.shutdown()  # It keeps its port, and answers nothing.
    monkeypatch.setattr(papers, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(ds.DsgesensError, match="the connection failed") as caught:
        ds.paper_data("oswald")
    folder = tmp_path / "cache" / "oswald"
    assert f"put them in {folder}." in str(caught.value)
    for name, content in FILES.items():
        assert f"{papers.HOST}/{papers.FOLDERS['oswald']}/{name}\n" in str(caught.value)
        (folder / name).write_bytes(content)
    assert ds.paper_data("oswald") == folder


def test_a_given_folder_uses_no_network(server, tmp_path, monkeypatch):
    folder = fill(tmp_path / "mine" / "oswald")
    monkeypatch.setenv("DSGESENS_DATA", str(folder.parent))
    assert ds.paper_data("oswald") == folder
    (folder / "first.txt").write_text("edited")
    with pytest.warns(ds.DsgesensWarning, match="differs from the published file"):
        ds.paper_data("oswald")
    (folder / "first.txt").unlink()
    with pytest.raises(ds.DsgesensError, match=r"has no first\.txt"):
        ds.paper_data("oswald")
    assert not server.asked


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ds.DsgesensError, match="'gourinchas_parker', 'oswald', 'smets_wouters'"):
        ds.paper_data("osvald")
