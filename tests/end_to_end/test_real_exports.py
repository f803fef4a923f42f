"""The logs of BIND, PowerDNS and nginx, and the replies of Prometheus, give what happened."""

import contextlib
import csv
import http.client
import json
import os
import random
import shutil
import socket
import subprocess
import time
from collections import Counter
from urllib.parse import urlencode

import dns.exception
import dns.message
import dns.query
import pytest

from tests.end_to_end.commands import CASES, eventually, fetch, finished

pytestmark = pytest.mark.system
NODES = ("ams", "fra", "lon")
SEARCHED = os.environ["PATH"] + ":/usr/sbin"

ZONE = "$TTL 5\n@ SOA ns h 1 1 1 1 1\n@ NS ns\nns A 127.0.0.1\n* A 127.0.0.1\n"
NAMED = """options {{
  directory "{folder}"; pid-file none; session-keyfile none; querylog yes;
  listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
  recursion no; dnssec-validation no; notify no;
  dnstap {{ auth; }}; dnstap-output file "tap";
}};
controls {{}};
logging {{ channel q {{ file "query.log"; print-time yes; }}; category queries {{ q; }}; }};
zone "m.cdn.test" {{ type primary; file "zone"; }};
"""
NGINX = """daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
  log_format hosts '$remote_addr - $remote_user [$time_local] "$request" $status '
                   '$body_bytes_sent "$http_referer" "$http_user_agent" "$host"';
  log_format lines escape=json '{{"time":"$time_iso8601","host":"$host","uri":"$request_uri"}}';
  access_log access.log hosts; access_log access.json lines;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
  uwsgi_temp_path temp; scgi_temp_path temp;
  server {{ listen 127.0.0.1:{port}; return 200 ok; }}
}}"""


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program, path=SEARCHED)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {' and '.join(missing)}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextlib.contextmanager
def running(folder, program, *arguments):
    command = [shutil.which(program, path=SEARCHED), *map(str, arguments)]
    with (
        (folder / f"{program}.out").open("w") as out,
        subprocess.Popen(command, cwd=folder, stdout=out, stderr=out) as process,
    ):
        try:
            yield
        finally:
            process.terminate()


def name_server(make, folder, port):
    (folder / "zone").write_text(ZONE)
    if make == "named":
        (folder / "named.conf").write_text(NAMED.format(folder=folder, port=port))
        return running(folder, "named", "-f", "-n", 1, "-c", folder / "named.conf")
    (folder / "zones").write_text(f'zone "m.cdn.test" {{ type master; file "{folder}/zone"; }};')
    flags = "--no-config --launch=bind --bind-config=zones --local-address=127.0.0.1 --socket-dir=."
    flags += " --log-dns-queries --loglevel=7 --disable-syslog --security-poll-suffix="
    return running(folder, make, *flags.split(), f"--local-port={port}")


def resolves(port, name, kind="A"):
    with contextlib.suppress(OSError, dns.exception.Timeout):
        reply = dns.query.udp(dns.message.make_query(name, kind), "127.0.0.1", 2, port)
        return reply.rcode() == 0


def serves(port, name):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    with contextlib.suppress(OSError), contextlib.closing(connection):
        connection.request("GET", "/p.gif", headers={"Host": name, "Referer": "http://a.cdn.test/"})
        return connection.getresponse().read()


def visit(root, make):
    """Three sites, each with a folder. Returns the visits by DNS node and proxy."""
    rng, ports, visits = random.Random(0), {}, Counter()
    with contextlib.ExitStack() as stack:
        for node in NODES:
            (folder := root / node).mkdir()
            at_dns, at_proxy = ports[node] = free_port(), free_port()
            (folder / "nginx.conf").write_text(NGINX.format(port=at_proxy))
            stack.enter_context(name_server(make, folder, at_dns))
            stack.enter_context(running(folder, "nginx", "-p", folder, "-c", "nginx.conf"))
            eventually(lambda port=at_dns: resolves(port, "www.m.cdn.test"))
            eventually(lambda port=at_proxy: serves(port, "www.m.cdn.test"))
        for number in range(300):
            asked = rng.choice(NODES)
            reached = rng.choice([asked, asked, *NODES[:2]])
            assert resolves(ports[asked][0], f"U{number}.m.CDN.test")
            assert resolves(ports[asked][0], f"u{number}.m.cdn.test", "AAAA")
            assert serves(ports[reached][1], f"u{number}.m.cdn.test")
            visits[asked, reached] += 1
    return visits


def matrix(root, dns_file, proxy_file):
    flags = [f"--dns={node}={root / node / dns_file}" for node in NODES]
    result = finished("matrix", "from-logs", *flags, "--proxy", root / "*" / proxy_file)
    assert result.returncode == 0, result.stderr
    header, *rows = csv.reader(result.stdout.splitlines())
    return +Counter({(r[0], to): int(r[at]) for r in rows for at, to in enumerate(header) if at})


@needs("named", "dnstap-read", "nginx")
def test_bind_dnstap_and_nginx(tmp_path):
    visits = visit(tmp_path, "named")
    assert matrix(tmp_path, "query.log", "access.log") == visits
    for node in NODES:
        text = subprocess.check_output(["dnstap-read", tmp_path / node / "tap"])
        (tmp_path / node / "tap.txt").write_bytes(text)
    assert matrix(tmp_path, "tap.txt", "access.json") == visits


@needs("pdns_server", "nginx")
def test_powerdns_and_nginx(tmp_path):
    visits = visit(tmp_path, "pdns_server")
    assert matrix(tmp_path, "pdns_server.out", "access.log") == visits


@needs("prometheus", "promtool")
def test_prometheus(tmp_path):
    """Two servers at ams and one at fra, for an hour. One restarts, and ams has a peak."""
    start_s = int(time.time()) // 7200 * 7200 - 7200
    lines = ["# TYPE http_requests counter"]
    for pop, server, usual_rps, peak_rps in (
        ("ams", "a", 60, 150),
        ("ams", "b", 40, 100),
        ("fra", "c", 80, 80),
    ):
        total = 5_000_000
        for t_s in range(0, 3601, 15):
            total = 0 if (server, t_s) == ("b", 600) else total
            labels = f'instance="{server}:9113",pop="{pop}"'
            lines.append(f"http_requests_total{{{labels}}} {total} {start_s + t_s}")
            total += 15 * (peak_rps if 1800 <= t_s < 2400 else usual_rps)
    (tmp_path / "samples").write_text("\n".join([*lines, "# EOF\n"]))
    (tmp_path / "prometheus.yml").write_text("{}")
    backfill = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "samples", "data"]
    subprocess.run(backfill, cwd=tmp_path, check=True, capture_output=True)
    address = f"127.0.0.1:{free_port()}"

    def ready():
        with contextlib.suppress(OSError):
            return fetch(address, "/-/ready")

    flags = f"--config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address={address}"
    with running(tmp_path, "prometheus", *flags.split()):
        eventually(ready)
        for query, values in (
            ("http_requests_total", []),
            ("sum by (pop) (http_requests_total)", ["--trace-values", "counter"]),
            ("sum by (pop) (rate(http_requests_total[2m]))", ["--trace-values", "rates"]),
            ("increase(http_requests_total[1m])", ["--trace-values", "counts"]),
        ):
            span = {"query": query, "start": start_s + 120, "end": start_s + 3600, "step": 60}
            path = tmp_path / "reply.json"
            path.write_text(fetch(address, f"/api/v1/query_range?{urlencode(span)}"))
            flags = ["--trace", path, *values, "--json", "--no-trial"]
            result = finished("solve", CASES / "five-node.toml", *flags)
            assert result.returncode == 0, result.stderr
            demand = {n["name"]: n["demand_rps"] for n in json.loads(result.stdout)["nodes"]}
            assert (demand["ams"], demand["fra"]) == pytest.approx((250, 80)), query
