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
        ("time target x\n1248444188.862 007 -1.5", 2),
        ("  time      target   x\n\n  1248444188.862 \t 007  -1.5  # seen\n# end\n", 3),
        ("time\t\ttarget\tx\n1248444188.862\t007\t\t-1.5\n", 2),
        ("time\ttarget\tx\n1248444188,862 007 -1,5\n", 2),
        ("# The time and x of each target\n# Columns: time target x\n1248444188.862 007 -1.5", 3),
        ("The time and x of each target\ntime,target,x\n1248444188.862,007,-1.5", 3),
        ('%time note target x\n1248444188.862 "a b" "007" -1.5', 2),
        ('time,target,x\n#0,a,1\n# so, "what\n1248444188.862,007,-1.5', 4),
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
        ("time,target,x\n1,a,2\n#N/A,a,2", "line 3: time is '#N/A'"),
        ("time,target,x\n1,a,2\n#####,a,2", "line 3: time is '#####'"),
        ("target,time,x\n#1,1,2\n#1,2,far", "line 3: x is 'far'"),
        ("1.0 2.0 3.0\n2.0 2.0 3.5\n", "no header line; add one"),
        ("time target x [mm]\n1 a 2", "the header lacks x"),
        ("time\ttarget\tpos x\n1\ta\t2", "the header lacks x"),
        ("time target x\n1 a 2\n1 a b 2", "line 3: 4 values .* a name with a space"),
        ("time\ttarget\tx\n1\tperson 7\t2\n2\tperson 7", "line 3: 2 values"),
        ("time target x\n1.248444e+09 a 2", "rounded"),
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


@pytest.mark.parametrize("header", ["time target x", "time, target, x", "time\ttarget\tx"])
@pytest.mark.parametrize("delimiter", [" ", "\t", ",", "   "])
def test_whatever_savetxt_writes(tmp_path, header, delimiter):
    rows = [[0.1, 7, -2.5], [1248444188.862, 12, 1e-7]]
    np.savetxt(tmp_path / "t.txt", rows, delimiter=delimiter, header=header, footer="the end")
    table = read_table(tmp_path / "t.txt", numbers=["time", "x"], labels=["target"])
    assert table.numbers["time"].tolist() == [0.1, 1248444188.862]
    assert table.numbers["x"].tolist() == [-2.5, 1e-7]
    assert table.labels["target"] == ["7", "12"]


@pytest.mark.parametrize(
    ("x", "written", "names"),
    [
        ("0.5", "7 7.0 7. 7.000000e+00 -0.0", "7 7 7 7 0"),
        ("0.5", "7 7.0 1.0 1.1 1.10", "7 7 1.0 1.1 1.10"),
        ("0.5", "7 007 12e4 7,0 #7", "7 007 12e4 7,0 #7"),
        ("0.5", "9007199254740993.0 9007199254740992.0", "9007199254740993 9007199254740992"),
        ("0,5", "7 7,0 7.0 7.000 1,10", "7 7 7 7.000 1,10"),
    ],
)
def test_a_whole_number_is_one_name_however_it_is_written(tmp_path, x, written, names):
    text = "target;time;x\n" + "".join(f"{name};0;{x}\n" for name in written.split())
    assert read(tmp_path, text).labels["target"] == names.split()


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
