import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rain_core.errors import InputError
from rain_core.files.tables import MAX_LINES, read_table

SIGHTINGS = Path(__file__).parents[4] / "shared/data/mrclam6-sightings.csv"


def read(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "t.csv", numbers=["time", "x"], labels=["target"])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("time,target,x\n1248444188.862,007,-1.5", 2),
        ('X, Note, TARGET, Time\n-1.5, "a,\nb", 007 , 1248444188.862\n', 2),
        ("sep=;\nRun 3, time trial\n\ntime;target;x;\n;;;\n1248444188,862;007;-1,5;\n", 6),
        ("# time\ttarget\tx\n1248444188.862\t007\t−15e-1\ntime\ttarget\tx\n", 2),
        ('time,target,x\n"1248444188,862",007,"-1,5"\n', 2),
    ],
)
def test_forms_of_one_row(tmp_path, text, line):
    table = read(tmp_path, text)
    assert (table.numbers["time"].tolist(), table.numbers["x"].tolist()) == (
        [1248444188.862],
        [-1.5],
    )
    assert (table.labels, table.lines.tolist()) == ({"target": ["007"]}, [line])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("time,target,x (mm)\n1,a,2", "line 1: the header lacks x"),
        ("time,target,x,X\n1,a,2,3", "two columns are named x"),
        ("time,target,x\n", "no rows"),
        ("time,target,x\n1,a,2,5", "line 2: 4 values"),
        ("time,target,x\n1,a,2\n1,a", "line 3: 2 values"),
        ("time,target,x\n1,,2", "target is empty"),
        ("time,target,x\n1,a,nan", "line 2: x is 'nan'"),
        ("time,target,x\n1,a,1e999", "finite"),
        ('time,target,x\n1,"a,2\n1,a,2', "line 2: .*quotes"),
        ('time,target,x\n1,a,"1,234"', "line 2: 1,234 may have"),
        ("time;target;x\n1;a;1.234", "line 2: 1.234 may have"),
        ("time;target;x\n1,5;a;2\n2;a;1.234", "line 3: .* different decimal marks"),
        ("time,target,x\n1.24844E+09,a,2", "rounded"),
        pytest.param("\n" * (MAX_LINES + 1), "2,000,000 lines", id="long"),
        pytest.param("," * 200_000, "100,000 characters", id="wide"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(FINITE, st.text('aé1,;"', min_size=1), FINITE), min_size=1, max_size=4),
    style=st.sampled_from([",.", ";,", "\t."]),
)
def test_rows_survive_any_locale(tmp_path_factory, rows, style):
    path = tmp_path_factory.getbasetemp() / "locale.csv"
    with path.open("w", encoding="utf-16", newline="") as file:
        writer = csv.writer(file, delimiter=style[0])
        writer.writerow(["time", "target", "x"])
        writer.writerows([str(cell).replace(".", style[1]) for cell in row] for row in rows)
    table = read_table(path, numbers=["time", "x"], labels=["target"])
    columns = table.numbers["time"], table.labels["target"], table.numbers["x"]
    assert list(zip(*columns, strict=True)) == rows


@pytest.mark.skipif(not SIGHTINGS.exists(), reason="the MRCLAM recording is absent")
def test_real_log_matches_numpy():
    table = read_table(SIGHTINGS, numbers=["time", "bearing"], labels=["robot"])
    expected = np.loadtxt(SIGHTINGS, delimiter=",", skiprows=1, usecols=(0, 7), unpack=True)
    np.testing.assert_array_equal(list(table.numbers.values()), expected)
