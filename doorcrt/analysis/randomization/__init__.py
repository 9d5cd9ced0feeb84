"""The randomization of clusters, and the test that repeats it."""
