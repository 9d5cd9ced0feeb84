"""The version, which reports and records state."""

__version__ = "0.5.0"
