"""Imperfect radars and gauge networks."""

from synthrain.sensors.base import GaugeSensor, RadarSensor
from synthrain.sensors.networks import RandomGauges
from synthrain.sensors.radar import AdditiveRadar, MultiplicativeRadar

__all__ = ["AdditiveRadar", "GaugeSensor", "MultiplicativeRadar", "RadarSensor", "RandomGauges"]
