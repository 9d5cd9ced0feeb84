"""Power, and the search for a sample size."""
