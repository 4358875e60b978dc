"""Surveys of made-up birth histories, whose true values are known."""

from fertjax.simulation.series import Simulation, simulate

__all__ = ["Simulation", "simulate"]
