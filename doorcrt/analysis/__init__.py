"""Analyses built on the estimators."""
