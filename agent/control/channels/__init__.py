"""The price channels, by name. A new channel is one file and one row here."""

from agent.control.channels.base import Channel
from agent.control.channels.echo import Echo
from agent.control.channels.fastcontrol import FastControl

CHANNELS: dict[str, type[Channel]] = {"fastcontrol": FastControl, "echo": Echo}
