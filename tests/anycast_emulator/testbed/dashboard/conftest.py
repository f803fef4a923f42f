import pytest

from anycast_emulator.testbed.dashboard.link import Link
from anycast_emulator.testbed.dashboard.watcher import Watcher


@pytest.fixture
def watched(cdn):
    """A `cdn` with a watcher that has seen one round. The test plays the next ones."""

    async def start(name, *overrides):
        testbed = await cdn(name, *overrides)
        testbed.link = Link(testbed.session, testbed.at.api, list(testbed.admin_urls), None)
        testbed.watcher = Watcher(testbed.link, testbed.scenario)
        await testbed.watcher.observe()
        return testbed

    return start
