"""The mapping problem, and the search over every path of one robot."""
