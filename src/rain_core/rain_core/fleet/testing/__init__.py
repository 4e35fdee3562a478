"""A whole fleet in one process on simulated time, so that faults can be repeated from a seed.

It runs the classes that the nodes run. Only ROS, the network and the processes are imitated.
"""
