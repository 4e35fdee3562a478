from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from rain_core.errors import InputError
from rain_core.files.documents import dump_yaml, parse_yaml, read_yaml

QUICK = settings(max_examples=80, derandomize=True, deadline=None, database=None)
LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 10}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1e-3, 1E3, -.5, +7, true, null]", [0.001, 1000.0, -0.5, 7, True, None]),
        ("[no, on, 010, 1:30, 2024-01-02, =]", ["no", "on", "010", "1:30", "2024-01-02", "="]),
        ("[64,64]", [64, 64]),
        ("[1,2, 3.14]", [1, 2, 3.14]),
        ("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}}),
    ],
)
def test_values(text, value):
    assert repr(parse_yaml(text, "s")) == repr(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is repeated from line 1"),
        ("a:\n\tb: 1", "line 2: holds a tab"),
        ("a: “rtp”", "line 1: .* curly quote"),
        ("a:\n\xa0\xa0b: 1", "line 2: .* non-breaking"),
        ("a: 1\nb:\xa02\nc: 3", "line 2: .* non-breaking"),
        ("a: −1", "typographic dash"),
        ("a: [0,5, 1,5]", "write 0.5"),
        ("a: {range: 1,5}", "write 1.5"),
        ("a: [1, 2\nb: 3", "line 2: not valid YAML.* from line 1"),
        ("a: !!python/name:math.pi", "tag"),
        ("a: 1\n---\nb: 2", "single document"),
        ("{[1]: 2}", "key must be a name"),
        ("a: \x01", "unprintable"),
        ("&a [*a]", "contains it"),
        pytest.param("[" * 100, "32 levels", id="deep"),
        pytest.param(LAUGHS, "200,000 values", id="laughs"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^s: .*{message}"):
        parse_yaml(text, "s")


@pytest.mark.parametrize("text", ["", "- 1", "steps:5"])
def test_a_file_must_hold_a_mapping(tmp_path, text):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match="key: value"):
        read_yaml(tmp_path / "s.yaml")


def test_dump_layout():
    data = {"z": (np.float64(1.5), 2), "a": [{"map": Path("m.yaml"), "name": "no"}]}
    assert dump_yaml(data) == "z: [1.5, 2]\na:\n- map: m.yaml\n  name: 'no'\n"


WORDS = st.text("01e.:,-\xa0“ é\n#", max_size=5) | st.sampled_from(["1e3", "no", "<<", "~"])
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=10,
)


@QUICK
@given(DATA)
def test_dump_reads_back_here_and_in_yaml_1_1(data):
    text = dump_yaml(data)
    assert repr(parse_yaml(text, "s")) == repr(yaml.safe_load(text)) == repr(data)


@QUICK
@given(st.text("a1 :,-[]{}&*!<?|'\"\\\n\t", max_size=12))
def test_any_text_gives_plain_data_or_an_input_error(text):
    try:
        data = parse_yaml(text, "s")
    except InputError:
        return
    assert parse_yaml(dump_yaml(data), "s") == data
