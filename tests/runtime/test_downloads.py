"""Downloads, from a stand-in for Hugging Face on this machine."""

import hashlib
import os
import subprocess
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from torchvqa.errors import WeightsError
from torchvqa.runtime.downloads import HubFile

DATA = b"weights" * 1000
FILE = HubFile("some/model", "model.safetensors", hashlib.sha256(DATA).hexdigest(), 1, "a" * 40)
PROGRAM = f"from torchvqa.runtime.downloads import HubFile; print(len({FILE!r}.download()))"


@pytest.fixture
def hub(tmp_path):
    """Starts the program against the stand-in, which counts its downloads."""

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200)
            headers = {"ETag": FILE.sha256, "X-Repo-Commit": "a" * 40, "Content-Length": len(DATA)}
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()

        def do_GET(self):
            if not self.path.endswith(f"/{FILE.revision}/{FILE.name}"):
                self.send_error(404)
                return
            start.downloads += 1
            time.sleep(0.5)
            self.do_HEAD()
            self.wfile.write(start.data)

    def start():
        own = {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "HF_HUB_OFFLINE": "0"}
        own |= {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path), "NO_PROXY": "127.0.0.1"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", PROGRAM], env=os.environ | own, **pipes)

    start.downloads, start.data = 0, DATA
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield start
        server.shutdown()


def test_many_processes_at_once_download_it_once(hub):
    processes = [hub() for _ in range(3)]
    assert [process.communicate(timeout=60)[0] for process in processes] == [f"{len(DATA)}\n"] * 3
    assert (hub().communicate(timeout=60)[0], hub.downloads) == (f"{len(DATA)}\n", 1)


def test_a_download_with_another_digest_is_refused(hub):
    hub.data = DATA[::-1]
    assert "is damaged, or is not model.safetensors of" in hub().communicate(timeout=60)[1]


def test_a_folder_or_its_file(tmp_path):
    with pytest.raises(WeightsError, match=r"model.safetensors: no such file"):
        FILE.read_from(tmp_path)
    (tmp_path / FILE.name).write_bytes(DATA)
    assert FILE.read_from(tmp_path) == FILE.read_from(tmp_path / FILE.name) == DATA
