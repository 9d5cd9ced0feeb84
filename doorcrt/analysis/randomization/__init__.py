"""The randomization test, its schemes and their draws."""
