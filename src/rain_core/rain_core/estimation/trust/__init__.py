"""Which robots to believe, from how their readings agree with each other."""
