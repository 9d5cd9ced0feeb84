"""Weightings, corrections and mixings: arrays in, arrays out."""
