"""The within-cluster, between-cluster and hybrid estimators."""
