from typing import Annotated, Literal

import pytest
from pydantic import Field, model_validator

from rain_core.errors import InputError
from rain_core.files.documents import parse_yaml
from rain_core.files.validation import Settings, merge, parse_assignment, set_dotted, validate


class Sensor(Settings):
    range: float = Field(10, gt=0)
    near: float = 0

    @model_validator(mode="after")
    def _check(self):
        if self.near > self.range:
            raise ValueError("near: must be below range")
        return self


class Robot(Settings):
    name: str
    pose: tuple[float, float, float] = (0, 0, 0)
    sensor: Sensor | None = None


class Mission(Settings):
    robots: Annotated[int, Field(ge=1)] | Annotated[list[Robot], Field(min_length=1)] = 1
    planner: Literal["rtp", "maximin"] = "rtp"
    also: tuple[Literal["rtp", "maximin"], ...] = ()
    gains: dict[str, float] = Field(default_factory=dict)
    steps: int = 1
    live: bool = True

    @model_validator(mode="after")
    def _check(self):
        if self.steps == 13:
            raise ValueError("steps: pick another")
        return self


def load(text):
    return validate(Mission, parse_yaml(text, "s"), "s")


def test_values_are_read_as_meant():
    mission = load("{planner: RTP, also: [MaxiMin], steps: 010, live: no, robots: [{name: no}]}")
    assert (mission.planner, mission.also, mission.steps) == ("rtp", ("maximin",), 10)
    assert (mission.live, mission.robots[0].name) == (False, "no")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Stesp: 1", "Stesp: unknown key; did you mean 'steps'?"),
        ("planner: minimax2", "planner: 'minimax2' is not a choice; "),
        ("planner: rpt", "planner: 'rpt' is not a choice; did you mean 'rtp'?"),
        ("steps: true", "steps: expected a whole number, not true"),
        ("steps:", "steps: has no value; give a whole number"),
        ("steps: 13", "steps: pick another"),
        ("gains: {a: .nan}", "gains.a: expected a finite number"),
        ("gains:\n  a: 0,5", "gains.a: expected a number, not '0,5'; write a decimal point"),
        ("robots: 0", "robots: must be greater than or equal to 1, not 0"),
        ("robots: []", "robots: has 0 items; give at least 1"),
        ("robots: many", "robots: expected a whole number or a list, not 'many'"),
        ("robots: [{}]", "robots[0].name: is missing"),
        ("robots: [{nme: a}]", "robots[0].nme: unknown key; did you mean 'name'?"),
        ("robots: [{name: 1}]", "robots[0].name: expected text, not 1; put it in quotes"),
        ("robots: [{name: a, pose: [1, 2]}]", "robots[0].pose[2]: is missing"),
        ("robots: [{name: a, pose: [1, true, 0]}]", "robots[0].pose[1]: expected a number"),
        ("robots: [{name: a}, {name: b, sensor: {range: -1}}]", "robots[1].sensor.range: must be"),
        ("robots: [{name: a, sensor: {near: 11}}]", "robots[0].sensor.near: must be below range"),
    ],
)
def test_messages(text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert str(caught.value).startswith(f"s: {message}")


def test_merge_is_deep_for_mappings_only():
    base = {"a": {"x": 1, "y": [1, 2]}, "b": 3}
    assert merge(base, {"a": {"y": [9]}, "b": {"z": 1}}) == {"a": {"x": 1, "y": [9]}, "b": {"z": 1}}
    assert base == {"a": {"x": 1, "y": [1, 2]}, "b": 3}


@pytest.mark.parametrize("key", ["robots.1.sensor.range", "robots[1].sensor.range"])
def test_set_dotted_changes_one_place_even_among_aliases(key):
    data = parse_yaml("robots: [&r {name: a}, *r]", "s")
    changed = set_dotted(data, key, 5)
    assert changed == {"robots": [{"name": "a"}, {"name": "a", "sensor": {"range": 5}}]}
    assert data == {"robots": [{"name": "a"}, {"name": "a"}]}


@pytest.mark.parametrize("key", ["", "a..b", "list.2", "list.x", "count.0", "absent[0].x"])
def test_set_dotted_refuses_places_that_cannot_exist(key):
    with pytest.raises(InputError):
        set_dotted({"list": [1, 2], "count": 3}, key, 0)


def test_parse_assignment():
    assert parse_assignment("a.b=1e-3") == ("a.b", 0.001)
    assert parse_assignment("a = [1, x=y]") == ("a", [1, "x=y"])
    with pytest.raises(InputError, match="key=value"):
        parse_assignment("a.b")
