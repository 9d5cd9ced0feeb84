"""The model of a planned trial, and drawing from it."""
