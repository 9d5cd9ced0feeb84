"""Users' columns, to checked integer codes, to per-cluster sums."""
