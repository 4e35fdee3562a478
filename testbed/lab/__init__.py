"""A stand-in for a robotics lab, which the fleet's benchmarks and tests share."""
