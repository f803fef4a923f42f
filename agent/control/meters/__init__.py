"""Meters turn counts into estimates. They know nothing of channels, laws or steering."""

from agent.control.meters.rate import DemandMeter, RateMeter

__all__ = ["DemandMeter", "RateMeter"]
