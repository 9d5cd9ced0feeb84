"""What an estimator would typically report, found without drawing an outcome."""
