"""The recommended files against a real BIRD, in a network namespace with no link at all."""

import http.server
import shutil
import subprocess
import sys
import threading
import time

import pytest

from anycast_emulator.lab.isolation import obstacle
from anycast_emulator.lab.plan import CHECKOUT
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


ROUTER = """
router id 203.0.113.1;
log "router.log" all;
debug protocols { routes };
protocol device {}
template bgp site { local as 64496; passive; }
protocol bgp site4 from site {
  neighbor 203.0.113.2 as 64500; ipv4 { import all; export none; };
}
protocol bgp site6 from site {
  neighbor 2001:db8:ffff::2 as 64500; ipv6 { import all; export none; };
}
"""
# The site's BIRD runs in the first namespace. It moves one end of a link into the router's.
NETWORK = """
unshare --net sh -c 'touch apart; until ip link set up1 up 2>/dev/null; do sleep 0.1; done
  ip address add 203.0.113.1/24 dev up1; ip address add 2001:db8:ffff::1/64 dev up1 nodad
  exec bird -f -c router.conf -s router.ctl' &
until [ -e apart ]; do sleep 0.1; done
ip link add up0 up type veth peer name up1 netns $!
ip address add 203.0.113.2/24 dev up0; ip address add 2001:db8:ffff::2/64 dev up0 nodad
mount -t tmpfs run /run; mkdir run; mkdir /run/bird; mount --bind run /run/bird
exec bird -f -c bird.conf -s {socket}
"""


@pytest.mark.parametrize("socket", ["run/bird.ctl", "bird.ctl"], ids=["/run/bird", "beside"])
def test_configure_changes_nothing_that_the_upstream_sees(node, start, tmp_path, socket):
    def birdc(path, *command):
        ask = ["birdc", "-s", path, *command]
        return subprocess.run(ask, cwd=tmp_path, capture_output=True, text=True).stdout

    def routes():
        reply = birdc("router.ctl", "show", "route")
        return sum(prefix in reply for prefix in ("192.0.2.0/24", "2001:db8::/48"))

    def changes_after_configuring():
        log = tmp_path / "router.log"
        before = len(log.read_text())
        for _ in range(5):
            assert "Reconfigured" in birdc(socket, "configure")
            time.sleep(0.3)
        return log.read_text()[before:]

    site = tmp_path / "site.conf"
    site.write_text(site.read_text().replace("# include", "include"))
    (tmp_path / "router.conf").write_text(ROUTER)
    apart = ("unshare", "--net", "--mount", "--pid", "--kill-child")
    start(*apart, "sh", "-ec", NETWORK.format(socket=socket))
    url = f"http://127.0.0.1:{node.server_port}/readyz"
    start(sys.executable, "-I", "announce.py", "--socket", socket, url)
    eventually(lambda: routes() == 2)
    assert changes_after_configuring() == ""
    node.status = 503
    eventually(lambda: routes() == 0)
    assert changes_after_configuring() == ""
