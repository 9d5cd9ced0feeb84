"""Tests, intervals and the objects that report them."""
