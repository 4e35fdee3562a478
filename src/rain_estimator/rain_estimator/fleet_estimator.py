"""The first release's name for the estimator on the clock."""

from rain_core.fleet.schema import Fleet
from rain_estimator.estimator import EstimatorNode
from rain_ros.mission import MissionNode


class FleetEstimator(EstimatorNode):
    def __init__(self, node: MissionNode, fleet: Fleet) -> None:
        node.fleet = fleet
        super().__init__(node)
