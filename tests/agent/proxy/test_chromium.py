"""A site in a real browser: a video, a WebSocket, an event stream and two certificates."""

import asyncio
import random
import subprocess

import pytest
import trustme
from aiohttp import web

from tests.agent.proxy.rig import FRESH
from tests.end_to_end.browser import browsing, needs

pytestmark = [
    pytest.mark.system,
    pytest.mark.asyncio(loop_factories=["uvloop"]),
    needs("chromium", "certutil", "vpxenc"),
]

PAGE = """<!doctype html><video muted src="/film.webm"></video><script type="module">
const next = (target, event) => new Promise((done, fail) => {
  target.addEventListener(event, done, {once: true});
  target.addEventListener("error", () => fail(`${target} failed`), {once: true});
});
const seen = {};
try {
  const socket = new WebSocket(`wss://${location.host}/socket`, "chat");
  const events = new EventSource("/events");
  await Promise.all([next(socket, "open"), next(events, "open")]);

  const video = document.querySelector("video");
  await video.play();
  // After a seek in its first moments, Chromium may read on to that place and not ask for it.
  while (video.currentTime < 1) await next(video, "timeupdate");
  for (const second of [50, 20]) {
    video.currentTime = second;
    await next(video, "seeked");
    while (video.currentTime < second + 0.5) await next(video, "timeupdate");
  }
  seen.frames = video.getVideoPlaybackQuality().totalVideoFrames;

  const other = `https://shop.test:${location.port}/`;
  const frame = Object.assign(document.createElement("iframe"), {src: other});
  document.body.append(frame);
  seen.other = (await next(window, "message")).data;

  socket.send("hello");
  const answers = await Promise.all([next(socket, "message"), next(events, "message")]);
  seen.answers = answers.map(answer => answer.data);
} catch (error) {
  seen.error = `${error}`;
}
fetch("/report", {method: "POST", body: JSON.stringify(seen)});
</script>"""
SHOP = '<!doctype html><script>parent.postMessage("the shop of port %d", "*")</script>'


def make_film(path):
    """A minute of noise, of some 4 MB."""
    frames = random.Random(1).randbytes(600 * 160 * 96 * 3 // 2)
    raw = ["--i420", "--width=160", "--height=96", "--fps=10/1", "-"]
    coding = ["--codec=vp8", "--rt", "--cpu-used=16", "--kf-max-dist=10", "--target-bitrate=550"]
    subprocess.run(["vpxenc", "--quiet", *coding, "-o", path, *raw], input=frames, check=True)
    return path.read_bytes()


async def test_a_browser_gets_a_whole_site_through_the_proxy(rig, tmp_path):
    film, said = make_film(tmp_path / "film.webm"), asyncio.Queue()
    report = asyncio.get_running_loop().create_future()

    async def send_film(request):
        """All but its start only trickles until the browser has asked for another part."""
        span = range(len(film))[request.http_range]
        headers = {
            **FRESH,
            "Content-Type": "video/webm",
            "Content-Length": str(len(span)),
            "Content-Range": f"bytes {span[0]}-{span[-1]}/{len(film)}",
            "ETag": '"film"',
        }
        response = web.StreamResponse(status=206, headers=headers)
        await response.prepare(request)
        for start in span[::100_000]:
            await response.write(film[start : min(start + 100_000, span.stop)])
            if start >= 500_000 and not rig.counters.cache["collapsed"]:
                await asyncio.sleep(1)
        return response

    async def site(request):
        if request.path == "/film.webm":
            return await send_film(request)
        if request.path == "/socket":
            socket = web.WebSocketResponse(protocols=["chat"])
            await socket.prepare(request)
            async for message in socket:
                said.put_nowait(message.data)
                await socket.send_str(message.data.upper())
            return socket
        if request.path == "/events":
            stream = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
            await stream.prepare(request)
            await stream.write(f"data: someone said {await said.get()}\n\n".encode())
            await asyncio.Event().wait()
        if request.path == "/report":
            report.set_result(await request.json())
        port = request.transport.get_extra_info("sockname")[1]
        page = SHOP % port if request.host.startswith("shop") else PAGE
        return web.Response(text=page, content_type="text/html")

    authority, sites = trustme.CA(), []
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("www.cdn.test", "shop.test"):
        pem = tmp_path / f"{name}.pem"
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(pem)
        sites.append({"names": name, "origin": await rig.start_origin(), "tls_certificate": pem})
    await rig.start(tls_listen="127.0.0.1:0", sites=sites, max_connection_age_s=1)
    rig.handler = site
    url = f"https://www.cdn.test:{rig.proxy.addresses[1].port}/"
    names = "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND"
    with browsing("chromium", url, tmp_path, tmp_path / "ca.pem", [names]):
        await asyncio.wait([report], timeout=200)
    asked = [(request.path, request.headers.get("Range")) for request in rig.seen]
    assert report.done(), (asked, rig.counters.cache)
    seen = report.result()
    assert seen.pop("frames", 0) > 5, seen
    assert seen == {
        "other": f"the shop of port {sites[1]['origin'].rpartition(':')[2]}",
        "answers": ["HELLO", "someone said hello"],
    }
    paths = [request.path for request in rig.seen]
    assert [paths.count(path) for path in ("/film.webm", "/socket", "/events")] == [1, 1, 1]
    assert rig.counters.cache["collapsed"] > 0  # it did ask again
