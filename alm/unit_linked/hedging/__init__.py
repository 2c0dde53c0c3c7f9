"""Hedging in discrete time, with costs: the strategies, their account and the simulator."""
