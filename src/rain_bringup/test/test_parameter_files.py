"""A parameter file means the same through the launch as it does to ROS's own parser."""

import pytest

pytest.importorskip("rclpy")

import rclpy

from rain_bringup.nodes import Process
from rain_bringup.parameters import read_parameters, write_parameters
from rain_core.errors import InputError

RECORDER = Process("recorder", "rain_bringup", "recorder")
HEAD = "recorder:\n  ros__parameters:\n"
VALUES = [
    *("y", "Y", "n", "yes", "No", "on", "off", "OFF", "True", "oFF", "tRUE", "'off'", '"1"', '""'),
    *("010", "08", "0x1F", "-0X1f", "+7", "-0", "0o7", "1_000", "1:30", "9223372036854775808"),
    *("1e3", "1.", ".5", "-1E-3", "1e17", "0x1.8p1", "0e999", "1e999", "1e-999", "1,5", "."),
    *(".inf", "-.INF", ".NaN", "-.nan", "inf", "Infinity", "-nan", "null", "~", "2024-01-02"),
    *("!!str off", "!!float 1", "|-\n      on", ">\n      12", "\t2\t# note", "a\tb", "“é”\u00a0"),
    *("[on, n]", "[1,5, 0x10]", "['1', a]", r'"a\\b\n"'),
]


def as_ros_reads(path):
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context, domain_id=24)
    try:
        node = rclpy.create_node(
            "recorder", context=context, automatically_declare_parameters_from_overrides=True
        )
        values = {name: repr(p.value) for name, p in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
        return values
    finally:
        rclpy.shutdown(context=context)


def through_launch(folder, text):
    given, written = folder / "given.yaml", folder / "written.yaml"
    given.write_text(text, "utf-8")
    write_parameters(written, RECORDER, read_parameters(given, []))
    return as_ros_reads(written)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{HEAD}    out: {value}\n" for value in VALUES),
        f"{HEAD}    out: a\n    out: b\n",
        f"{HEAD}    out: a\n{HEAD}    json: on\n",
        f"{HEAD}    out: a\n---\n{HEAD}    json: on\n",
        f"/**: {{ros__parameters: {{out: b, json: on}}}}\n{HEAD}    out: a\n",
    ],
)
def test_the_launch_changes_no_value(tmp_path, text):
    values = through_launch(tmp_path, text)
    assert "out" in values
    assert values == as_ros_reads(tmp_path / "given.yaml")


def test_a_nodes_own_section_wins_over_a_later_wildcard(tmp_path):
    text = f"{HEAD}    animation: on\n/**: {{ros__parameters: {{animation: off}}}}\n"
    assert through_launch(tmp_path, text)["animation"] == "True"


def test_aliases_work_although_ros_has_none(tmp_path):
    text = f"/**: {{ros__parameters: &all {{out: a, json: y}}}}\n{HEAD}    <<: *all\n    out: b\n"
    values = through_launch(tmp_path, text)
    assert (values["out"], values["json"]) == ("'b'", "True")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}    out:\n", "recorder: out: has no value"),
        (f"{HEAD}    out: [1, a]\n", "of one type"),
        (f"{HEAD}    out: {{a: 1}}\n", "expected a plain value"),
        (f"{HEAD}\tout: a\n", "line 3: holds a tab"),
        ("recorder: {out: a}", "expected a node's name"),
        ("ros__parameters: {out: a}", "expected a node's name"),
    ],
)
def test_mistakes(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        through_launch(tmp_path, text)
