"""Simulated trials, run through the estimators' own code."""
