"""The log-determinant problem that tracking and surveillance share, and its search, ARVI."""
