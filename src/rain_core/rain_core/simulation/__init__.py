"""Ground truth: the robots, the targets and what sensors make of them."""
