"""The recommended files against a real BIRD, in a network namespace with no link at all."""

import http.server
import shutil
import subprocess
import sys
import threading

import pytest

from deploy.lab.isolation import obstacle
from deploy.lab.plan import CHECKOUT
from tests.end_to_end.commands import eventually

pytestmark = pytest.mark.anycast
FILES = CHECKOUT / "deploy/bird"


class Readiness(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def node():
    with http.server.HTTPServer(("127.0.0.1", 0), Readiness) as server:
        server.status = 200
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


@pytest.fixture
def start(tmp_path):
    if reason := obstacle():
        pytest.skip(reason)
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    started = []

    def start(*command):
        started.append(subprocess.Popen(command, cwd=tmp_path))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_the_announcement_follows_readiness(node, start, tmp_path):
    def becomes(announced):
        def agrees():
            ask = ["birdc", "-s", "bird.ctl", "show", "route"]
            reply = subprocess.run(ask, cwd=tmp_path, capture_output=True, text=True).stdout
            return "ready" in reply and ("192.0.2.0/24" in reply) == announced

        return eventually(agrees)

    bird_command = ("unshare", "--net", "bird", "-f", "-c", "bird.conf", "-s", "bird.ctl")
    bird = start(*bird_command)
    assert becomes(False)
    url = f"http://127.0.0.1:{node.server_port}/readyz"
    announcer = start(sys.executable, "-I", "announce.py", "--socket", "bird.ctl", url)
    assert becomes(True)
    node.status = 503
    assert becomes(False)
    node.status = 200
    assert becomes(True)

    bird.kill()
    bird.wait()
    start(*bird_command)
    assert becomes(True)
    announcer.terminate()
    assert becomes(False)
