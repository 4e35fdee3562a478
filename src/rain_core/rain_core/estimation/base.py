"""What every estimator offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from rain_core.arrays import Arrays
from rain_core.models.beliefs import Belief
from rain_core.models.observations import Observation


class Estimator(ABC):
    depends_on_order = True
    """Whether a late observation needs those after it to be fused again."""
    gated = 0
    """How many measurements were set aside as outliers."""

    def update(
        self, time: float, observations: Iterable[Observation], attacked: Collection[str]
    ) -> None:
        """One step of the mission: fuse what the robots that are not attacked saw."""
        self.advance(time)
        for observation in sorted(observations, key=lambda item: (item.time, item.robot)):
            if observation.robot not in attacked:
                self.fuse(observation)

    def complaints(self) -> dict[str, str]:
        """What is wrong with each sensor whose observations are mostly unusable."""
        return {}

    @abstractmethod
    def advance(self, time: float) -> None:
        """Predict up to `time`, in seconds. An earlier time changes nothing."""

    @abstractmethod
    def fuse(self, observation: Observation) -> None:
        """Take in one observation, advancing to its time first."""

    @abstractmethod
    def belief(self) -> Belief:
        """A copy, which later updates leave alone."""

    @abstractmethod
    def snapshot(self) -> Arrays:
        """A copy of the whole state, for a checkpoint."""

    @abstractmethod
    def restore(self, snapshot: Arrays) -> None:
        """Continue from a snapshot."""
