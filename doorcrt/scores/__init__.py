"""How a pair is scored, and the sums of those scores."""
