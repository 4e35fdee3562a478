import os

import pytest

from rain_core.errors import InputError
from rain_core.files.text import MAX_TEXT_BYTES, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize(("mark", "end"), [("", "\r\n"), ("\ufeff", "\r"), ("\ufeff", "\n")])
def test_encodings_and_line_ends(tmp_path, encoding, mark, end):
    path = tmp_path / "mon fiché.txt"
    path.write_bytes(f"{mark}name: café{end}x: 1{end}".encode(encoding))
    assert read_text(path) == "name: café\nx: 1\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a\ncafé\n".encode("cp1252"), "line 2: byte 0xE9 .* Windows-1252"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"PK\x03\x04", "binary"),
        ("text".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_other_content_is_refused(tmp_path, data, message):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f")


def test_only_regular_files_of_sane_size_are_read(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    causes = {"absent": "no such file", ".": "a folder", "fifo": "a pipe", "big": "too large"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)
