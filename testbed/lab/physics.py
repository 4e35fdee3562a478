"""Two-wheeled robots in MuJoCo, with their motor drivers and sensors. Nothing here is RAIN's."""

import cmath
import math

import mujoco
import numpy as np
from numpy.typing import NDArray

from lab import room

_WHEEL, _TRACK, _SCAN_HEIGHT = 0.04, 0.24, 0.1
_PHYSICS_SECONDS, _STEPS_PER_CYCLE = 0.0025, 4
CYCLE_SECONDS = _PHYSICS_SECONDS * _STEPS_PER_CYCLE
"""The period of the motor drivers."""
_MOTOR_NOISE, _ENCODER_NOISE, _GYRO_NOISE = 0.05, 0.02, 0.005
"""In each cycle: the first two as shares of a wheel's speed, and the last in rad/s."""
_WHEEL_ERROR = 0.003
"""The share by which a wheel differs from the size that the odometry assumes."""
_LIMITS = np.array([room.SPEED, room.TURN_RATE])
_RAMP = np.array([room.ACCELERATION, room.TURN_ACCELERATION]) * CYCLE_SECONDS
_TO_WHEELS = np.array([[1, -_TRACK / 2], [1, _TRACK / 2]]) / _WHEEL
BEAMS = np.linspace(-math.pi, math.pi, 360, endpoint=False)
_Floats = NDArray[np.float64]


class Robot:
    """`odometry` is (x + iy, yaw) since the start, from the wheels' encoders and a gyroscope."""

    def __init__(self, world: "World", name: str) -> None:
        self._world, self._rng = world, world.rng
        self._body, self._gyro = world.data.body(name), world.data.sensor(name)
        self._joint = world.data.joint(name)
        self._motors = [world.model.actuator(f"{name}_{side}").id for side in ("left", "right")]
        self._wheels = _WHEEL * self._rng.normal(1, _WHEEL_ERROR, 2)
        self._ramped = np.zeros(2)
        self.command = 0.0, 0.0
        """The last (v, w) that was given. As on a TurtleBot3, it never times out."""
        self.odometry = 0j, 0.0

    @property
    def pose(self) -> tuple[complex, float]:
        """The true one."""
        return complex(*self._body.xpos[:2]), math.atan2(self._body.xmat[3], self._body.xmat[0])

    @property
    def twist(self) -> tuple[float, float]:
        """The true speed and turn rate."""
        return math.hypot(*self._joint.qvel[:2]), float(self._joint.qvel[5])

    def cycle(self) -> None:
        """Read the encoders and set the motors."""
        data, noise = self._world.data, self._rng.normal(size=5)
        turning = data.actuator_velocity[self._motors] * (1 + _ENCODER_NOISE * noise[:2])
        turn = float(self._gyro.data[2] + _GYRO_NOISE * noise[2]) * CYCLE_SECONDS
        place, yaw = self.odometry
        place += cmath.rect(turning @ self._wheels / 2 * CYCLE_SECONDS, yaw + turn / 2)
        self.odometry = place, yaw + turn
        wanted = np.array(self.command).clip(-_LIMITS, _LIMITS)
        self._ramped += (wanted - self._ramped).clip(-_RAMP, _RAMP)
        data.ctrl[self._motors] = _TO_WHEELS @ self._ramped * (1 + _MOTOR_NOISE * noise[3:])

    def scan(self) -> _Floats:
        """It sees walls and other robots. One beam in a hundred fails."""
        world, (place, yaw), count = self._world, self.pose, len(BEAMS)
        place += cmath.rect(room.SCANNER_AHEAD, yaw)
        origin = np.array([place.real, place.imag, _SCAN_HEIGHT])
        rays = np.column_stack([np.cos(yaw + BEAMS), np.sin(yaw + BEAMS), np.zeros(count)])
        struck, ranges = np.empty(count, np.int32), np.empty(count)
        scene = (world.model, world.data, origin, rays.ravel(), None, True, self._body.id)
        mujoco.mj_multiRay(*scene, struck, ranges, None, count, mujoco.mjMAXVAL)
        ranges += self._rng.normal(0, room.SCAN_NOISE, count)
        ranges[(struck < 0) | (ranges > room.SENSOR_RANGE)] = math.inf
        ranges[self._rng.random(count) < 0.01] = math.nan
        return ranges

    def detect(self, targets: dict[str, complex]) -> dict[str, tuple[float, float]]:
        """The range and bearing of those in the camera's view. It misses one in twenty."""
        (place, yaw), found = self.pose, {}
        for name, target in targets.items():
            distance, bearing = cmath.polar((target - place) * cmath.rect(1, -yaw))
            in_view = abs(math.degrees(bearing)) < room.CAMERA_FOV_DEG / 2
            if in_view and distance < room.SENSOR_RANGE and self._rng.random() > 0.05:
                found[name] = (
                    abs(self._rng.normal(distance, room.RANGE_NOISE)),
                    self._rng.normal(bearing, math.radians(room.BEARING_NOISE_DEG)),
                )
        return found


class World:
    """`contacts` counts the driver cycles in which a robot touched anything but the floor."""

    def __init__(self, layout: room.Room, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.model = mujoco.MjModel.from_xml_string(_world_xml(layout))
        self.data = mujoco.MjData(self.model)
        mujoco.mj_forward(self.model, self.data)
        self.robots = {name: Robot(self, name) for name in layout.starts}
        self.contacts = 0
        self._floor = self.model.geom("floor").id

    def advance(self, seconds: float) -> None:
        """To that long after the start."""
        while self.data.time + CYCLE_SECONDS / 2 < seconds:
            for robot in self.robots.values():
                robot.cycle()
            mujoco.mj_step(self.model, self.data, _STEPS_PER_CYCLE)
            self.contacts += bool((self.data.contact.geom != self._floor).all(axis=1).any())


def _world_xml(layout: room.Room) -> str:
    width, height = layout.size
    sides = (-1, -1, 0, height + 1), (width, -1, width + 1, height + 1)
    ends = (0, -1, width, 0), (0, height, width, height + 1)
    boxes = "".join(
        f'<geom type="box" pos="{(left + right) / 2} {(bottom + top) / 2} 0.25" '
        f'size="{(right - left) / 2} {(top - bottom) / 2} 0.25"/>'
        for left, bottom, right, top in (*sides, *ends, *layout.boxes)
    )
    motors = "".join(
        f'<velocity name="{name}_{side}" joint="{name}_{side}" kv="0.3" forcerange="-0.3 0.3"/>'
        for name in layout.starts
        for side in ("left", "right")
    )
    return f"""
    <mujoco>
      <compiler angle="radian"/>
      <option timestep="{_PHYSICS_SECONDS}" integrator="implicitfast" cone="elliptic"/>
      <worldbody>
        <geom name="floor" type="plane" size="0 0 1"/>
        {boxes}
        {"".join(_robot_xml(name, *start) for name, start in layout.starts.items())}
      </worldbody>
      <actuator>{motors}</actuator>
      <sensor>{"".join(f'<gyro name="{name}" site="{name}"/>' for name in layout.starts)}</sensor>
    </mujoco>"""


def _robot_xml(name: str, x: float, y: float, yaw: float) -> str:
    """A drum of 3 kg on two wheels, between two skids that just clear the floor."""
    wheels = "".join(
        f'<body pos="0 {offset} 0"><joint name="{name}_{side}" axis="0 1 0" armature="0.0005"/>'
        f'<geom size="{_WHEEL}" mass="0.1"/></body>'
        for side, offset in (("left", _TRACK / 2), ("right", -_TRACK / 2))
    )
    skids = "".join(
        f'<geom pos="{ahead} 0 {0.0205 - _WHEEL}" size="0.02" mass="0.01" condim="1" priority="1"/>'
        for ahead in (-0.13, 0.13)
    )
    return f"""
    <body name="{name}" pos="{x} {y} {_WHEEL}" euler="0 0 {yaw}">
      <freejoint name="{name}"/>
      <site name="{name}"/>
      <geom type="cylinder" pos="0 0 0.03" size="{room.RADIUS} 0.05" mass="3"/>
      {wheels}{skids}
    </body>"""
