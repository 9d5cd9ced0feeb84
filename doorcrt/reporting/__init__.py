"""The trial's report: its sections, and the template that sets them out."""
