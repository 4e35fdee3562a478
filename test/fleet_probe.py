"""Runs in a container of the fleet: `python - TEAM ROBOTS`, each a word of one-letter names.

It waits until the plans are for exactly ROBOTS and each of them drives, and then prints how far
each robot of TEAM has truly driven meanwhile.
"""

import json
import sys

import numpy as np
from rain_msgs.msg import GroundTruth, TeamPlan

from rain_ros.testing import bench

team, robots = sys.argv[1:]
with bench(0, "/sim") as ros:
    plans, truth = ros.collect(TeamPlan, "plan"), ros.collect(GroundTruth, "truth")

    def planned():
        return plans and {plan.robot for plan in plans[-1].robots} == set(robots)

    def driven():
        places = [[(p.position.x, p.position.y) for p in sample.poses] for sample in truth]
        steps = np.diff(np.reshape(places, (-1, len(team), 2)), axis=0)
        return dict(zip(team, np.linalg.norm(steps, axis=2).sum(axis=0).tolist(), strict=True))

    ros.until(lambda: planned() and truth, 180)
    ros.spin(2)  # A robot that has just lost its follower brakes.
    truth.clear()
    ros.until(lambda: planned() and min(map(driven().get, robots)) > 0.5, 120)
    print(json.dumps(driven()))
