"""Users' columns to checked integer codes, and every message about input."""
