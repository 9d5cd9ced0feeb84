"""The version, which reports and records state."""

__version__ = "0.4.0"
