"""Runs on the lab's host users-lon: do open connections outlive a drain, with and without pins?"""

import http.client
import json
import os
import time

from anycast_emulator.lab.plan import ADMIN_PORT, EDGE_ADDRESS, SITES


def served_by(connection):
    try:
        connection.request("GET", "/.fastcontrol/health")
        with connection.getresponse() as reply:
            return reply.headers["Via"].split()[1]
    except OSError:
        return "reset"


def connect():
    return http.client.HTTPConnection(EDGE_ADDRESS, timeout=20)


connections = [connect() for _ in range(100)]
seen = {"before": list(map(served_by, connections))}
admin = http.client.HTTPConnection(SITES[-1].address, ADMIN_PORT)
token = {"Authorization": f"Bearer {os.environ['TOKEN']}"}
admin.request("PUT", "/override", '{"drain": true}', token)
for _ in range(40):
    time.sleep(0.5)
    seen["new"] = [served_by(connect()) for _ in range(30)]
    if "lon" not in seen["new"]:
        break
seen["pinned"] = list(map(served_by, connections))
os.system("ip netns exec router-lon nft delete table ip pins")
seen["unpinned"] = list(map(served_by, connections))
print(json.dumps(seen))
