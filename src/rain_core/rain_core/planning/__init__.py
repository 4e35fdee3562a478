"""Team planners, which see only a problem, and the search for one robot."""
