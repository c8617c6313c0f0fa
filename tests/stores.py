"""Shards, and servers on the loopback address to read them from."""

import io
import os
import re
import socket
import subprocess
import sys
import tarfile
import time
import uuid
from contextlib import contextmanager, suppress
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread


def shard(members, mode="w"):
    """The bytes of a tar of these ``(name, content)``, or of a dict of them."""
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode) as tar:
        for name, content in members.items() if isinstance(members, dict) else members:
            (header := tarfile.TarInfo(name)).size = len(content)
            tar.addfile(header, io.BytesIO(content))
    return file.getvalue()


class WebServer(ThreadingHTTPServer):
    """Serves a folder by ranges, and like a signed URL allows no HEAD.

    Attributes:
        asked: The target of each request.
        sent: Bytes of files so far.
        fault: From a request's target and first byte to a status to answer with, or to "cut".
    """

    request_queue_size = 128

    def __init__(self, folder, delay=0.0):
        super().__init__(("127.0.0.1", 0), lambda *given: _Handler(*given, directory=folder))
        self.url, self.delay = f"http://127.0.0.1:{self.server_port}", delay
        self.asked, self.sent, self.has_ranges = [], 0, True
        self.fault = lambda target, start: None

    def handle_error(self, *request):
        if not isinstance(sys.exception(), ConnectionError):  # A client may have given up.
            super().handle_error(*request)

    def __enter__(self):
        Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Handler(SimpleHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_HEAD(self):
        self.send_error(403)

    def do_GET(self):
        server, path = self.server, Path(self.translate_path(self.path))
        server.asked.append(self.path)
        time.sleep(server.delay)
        span = server.has_ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        start = int(span[1]) if span else 0
        if isinstance(fault := server.fault(self.path, start), int):
            return self.send_error(fault)
        if not path.is_file():
            return super().do_GET()
        status = path.stat()
        with path.open("rb") as file:
            file.seek(start)
            data = file.read(int(span[2]) + 1 - start if span else -1)
        if span and not data:
            return self.send_error(416)
        self.send_response(206 if span else 200)
        if span:
            self.send_header(
                "Content-Range", f"bytes {start}-{start + len(data) - 1}/{status.st_size}"
            )
        self.send_header("Content-Length", str(len(data)))
        self.send_header("Last-Modified", self.date_time_string(status.st_mtime))
        self.end_headers()
        server.sent, self.close_connection = server.sent + len(data), fault == "cut"
        with suppress(ConnectionError):
            self.wfile.write(data[: len(data) // 2] if fault == "cut" else data)
        return None

    def log_message(self, *words):
        pass


@contextmanager
def s3_server():
    """moto's, in a process of its own. Gives its address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    variables = os.environ | s3_variables(endpoint := f"http://127.0.0.1:{port}")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(words, env=variables, **quiet) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield endpoint
        finally:
            server.kill()


def s3_variables(endpoint):
    """With these, no client looks for keys or for a region anywhere else."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }


class Bucket:
    """Through boto3, which the package does not use."""

    def __init__(self, endpoint):
        import boto3

        self.client, self.name = boto3.client("s3", endpoint_url=endpoint), uuid.uuid4().hex
        self.client.create_bucket(Bucket=self.name)
        self.url = f"s3://{self.name}"

    def __setitem__(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def __getitem__(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def __iter__(self):
        found = self.client.list_objects_v2(Bucket=self.name).get("Contents", [])
        return (each["Key"] for each in found)
