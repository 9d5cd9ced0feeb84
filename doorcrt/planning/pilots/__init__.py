"""A scenario from the data of a pilot trial."""
