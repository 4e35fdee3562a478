# A mission of a task that RAIN does not have. Its defaults are in the class.
task: own_task.py:Beacons
seed: 3
