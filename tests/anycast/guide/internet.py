"""What the guide takes as given: a live site, its zone, a resolver, a router and a bare host."""

import http.client
import json
import random
import re
import signal
import socket
import ssl
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

from tests.deploy import sandbox
from tests.deploy.sandbox import DATACENTER, SITE, WORK, launch, sh
from tests.end_to_end.commands import eventually

HOST = "ams"
PARENT, RESOLVER = "198.51.100.53", "198.51.100.54"
TTL_S = 2
RECORDS = ("@ NS ns", f"ns A {PARENT}", f"www A {DATACENTER}")

_NETWORK = f"""
for address in {DATACENTER} {PARENT} {RESOLVER}; do ip address add $address/32 dev lo; done
ip netns add {HOST}
ip link add {HOST} type veth peer name eth0 netns {HOST}
ip address add 203.0.113.1/24 dev {HOST}
ip link set {HOST} up
ip -n {HOST} address add 203.0.113.2/24 dev eth0
ip -n {HOST} link set lo up
ip -n {HOST} link set eth0 up
ip -n {HOST} route add default via 203.0.113.1
rm -f /etc/resolv.conf
echo nameserver {RESOLVER} > /etc/resolv.conf
"""
_ROUTER = """router id 203.0.113.1;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol bgp { local as 64496; neighbor 203.0.113.2 as 64500; ipv4 { import all; export none; }; }
"""
_BIND = f"""options {{
  directory "{WORK}"; pid-file none; session-keyfile none; recursion no; dnssec-validation no;
  notify no; listen-on {{ {PARENT}; }}; listen-on-v6 {{ none; }};
}};
controls {{ }};
zone "example.com" {{ type primary; file "example.com"; }};
"""
_UNBOUND = f"""server:
  interface: {RESOLVER}
  access-control: 0.0.0.0/0 allow
  do-ip6: no
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  module-config: "iterator"
  local-zone: "." refuse
  local-zone: "example.com." transparent
stub-zone:
  name: "example.com"
  stub-addr: {PARENT}
"""


class Internet:
    def __init__(self):
        sh(_NETWORK)
        for name, text in (("router.conf", _ROUTER), ("bind.conf", _BIND), ("u.conf", _UNBOUND)):
            (WORK / name).write_text(text)
        self._write_zone(RECORDS)
        sandbox.start_datacenter()
        launch("bird", "-f", "-c", WORK / "router.conf", "-s", WORK / "router.ctl")
        self._parent = launch("named", "-f", "-n", "1", "-c", WORK / "bind.conf")
        self._wait_for_zone()
        launch("unbound", "-d", "-c", WORK / "u.conf")
        eventually(lambda: sh(f"curl --fail -s https://{SITE}/ || true"))

    def publish(self, records):
        """Returns when no resolver holds the old ones."""
        self._write_zone(records)
        self._parent.send_signal(signal.SIGHUP)
        self._wait_for_zone()
        time.sleep(TTL_S + 1)

    def _write_zone(self, records):
        self.records, self._serial = records, time.time_ns() // 10**6 % 2**31
        head = f"$TTL {TTL_S}\n@ SOA ns hostmaster {self._serial} 60 60 600 {TTL_S}"
        (WORK / "example.com").write_text("\n".join((head, *records, "")))

    def _wait_for_zone(self):
        eventually(lambda: str(self._serial) in sh(f"dig @{PARENT} example.com SOA || true"))


class Client(threading.Thread):
    """Fetches the page ten times a second through the resolver, never retries, and does what the
    beacon's script does if the page has it."""

    def __init__(self):
        super().__init__(daemon=True)
        self.served, self.failures, self.step = Counter(), [], "before"
        self._tls, self._rng = ssl.create_default_context(), random.Random(1)

    def run(self):
        while True:
            try:
                address, _, page = self._get(SITE, "/")
                assert "A synthetic page" in page, page
                self.served[address] += 1
                if beacon := re.search(r'src="//([^/]+)(.*?)"', page):
                    self._follow(*beacon.groups())
            except (OSError, AssertionError, http.client.HTTPException) as error:
                self.failures.append(f"{self.step}: {error!r}")
            time.sleep(0.1)

    def _follow(self, host, script):
        errand = json.loads(self._get(host, script.replace(".js", ".json"))[2])
        if self._rng.random() < errand["share"] and (echo := self._get(host, errand["path"])[1]):
            with suppress(socket.gaierror):  # the name has no address
                socket.getaddrinfo(urlsplit(echo).hostname, 443)

    def _get(self, host, path):
        with closing(http.client.HTTPSConnection(host, timeout=30, context=self._tls)) as server:
            server.request("GET", path)
            address, reply = server.sock.getpeername()[0], server.getresponse()
            assert reply.status < 400, reply.status
            return address, reply.headers["Location"], reply.read().decode()


def on_host(script, folder):
    """Runs a shell script as root on the edge site's host."""
    (file := WORK / "script.sh").write_text(script)
    path = f"{WORK}/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    return sh(f"ip netns exec {HOST} env -i PATH={path} bash -e {file}", cwd=folder)


def prepare_host(wheels):
    here = Path(__file__).parent
    sh(f"install -D {here}/systemctl.py {WORK}/bin/systemctl")
    sh(f"install -D {here}/apt-get.sh {WORK}/bin/apt-get")
    options = f"no-index = true\nfind-links = {wheels}\nno-cache-dir = true\ncompile = false"
    Path("/etc/pip.conf").write_text(f"[global]\n{options}\n")
