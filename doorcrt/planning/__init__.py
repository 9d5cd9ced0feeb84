"""Simulated trials, power and sample size."""
