"""A node with no proxy of its own steers by a real nginx, read through its Prometheus exporter."""

import contextlib
import shutil
import socket
import subprocess
import time

import pytest

from tests.end_to_end.commands import eventually, fetch, metric, next_event, started, status
from tests.end_to_end.test_node_process import resolve

EXPORTER = "prometheus-nginx-exporter"
pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(
        not all(map(shutil.which, ("nginx", EXPORTER))), reason=f"needs nginx and {EXPORTER}"
    ),
]

NGINX = """daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
  uwsgi_temp_path .; scgi_temp_path .;
  server {{ listen {0}; location / {{ return 200 ok; }} location /stub {{ stub_status; }} }}
}}"""
NODE = """name = "ams"
capacity_rps = 50
datacenter_rtt_ms = 80
admin.listen = "127.0.0.1:0"
control = {{ law = "greedy", target_utilization = 0.8 }}
load_counter = {{ url = "http://{0}/metrics", metric = "nginx_http_requests_total" }}
[dns]
listen = "127.0.0.1:0"
zone = "cdn.test"
names = "www"
edge_addresses = "127.0.0.1"
datacenter_addresses = "127.0.0.2"
ttl_s = 0
"""


@contextlib.contextmanager
def serving(command_for):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def answers():
        with contextlib.suppress(OSError):
            return fetch(address)

    with subprocess.Popen(command_for(address), stderr=subprocess.DEVNULL) as process:
        try:
            eventually(answers)
            yield address, process
        finally:
            process.terminate()


def test_the_load_of_nginx_settles_at_the_target(tmp_path):
    def nginx_at(address):
        (tmp_path / "nginx.conf").write_text(NGINX.format(address))
        return ["nginx", "-e", "stderr", "-p", tmp_path, "-c", "nginx.conf"]

    def exporter_at(address):
        return [
            EXPORTER,
            f"--web.listen-address={address}",
            f"--nginx.scrape-uri=http://{web}/stub",
        ]

    with serving(nginx_at) as (web, _), serving(exporter_at) as (page, exporter):
        (tmp_path / "node.toml").write_text(NODE.format(page))
        with started("node", tmp_path / "node.toml") as node:
            at, began, to_nginx = next_event(node, "listening"), time.monotonic(), []
            for user in range(4000):  # 100 a second
                time.sleep(max(0, began + user / 100 - time.monotonic()))
                to_nginx.append(resolve(at["dns"][0]) == "127.0.0.1" and bool(fetch(web)))
            assert sum(to_nginx[-1500:]) / 15 == pytest.approx(40, abs=8)

            exporter.terminate()
            eventually(lambda: not metric(at["admin"], "fastcontrol_load_counter_up"))
            assert status(at["admin"])["x"] < 0.7  # held: a blind node does not open up
