"""The four estimators, and what they say of a fit."""
