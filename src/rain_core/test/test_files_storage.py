import zipfile

import numpy as np
import pytest

from rain_core.errors import InputError
from rain_core.files import storage
from rain_core.files.storage import load_archive, prepare_output, save_archive, write_atomically

ARRAYS = {"file": np.arange(6.0).reshape(2, 3), "header": np.array(["é"]), "none": np.zeros((0, 2))}


@pytest.fixture
def path(tmp_path):
    save_archive(tmp_path / "t.npz", "trace", 2, {"names": ["é"]}, ARRAYS)
    return tmp_path / "t.npz"


def test_archive_reads_back_here_and_in_numpy(path):
    np.testing.assert_equal(load_archive(path, "trace", 3), (2, {"names": ["é"]}, ARRAYS))
    with np.load(path) as archive:
        assert archive["file"].tolist() == [[0, 1, 2], [3, 4, 5]]


def test_wrong_kind_version_and_size(path, monkeypatch):
    with pytest.raises(InputError, match="is a 'trace' file; give a checkpoint"):
        load_archive(path, "checkpoint", 2)
    with pytest.raises(InputError, match="upgrade RAIN"):
        load_archive(path, "trace", 1)
    save_archive(path, "trace", 2, {}, {"zeros": np.zeros(10_000)})
    monkeypatch.setattr(storage, "MAX_ARCHIVE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more"):
        load_archive(path, "trace", 2)


def test_damage_never_changes_an_array_silently(path):
    data = path.read_bytes()
    for index in range(0, len(data), 5):
        path.write_bytes(data[:index] + bytes([data[index] ^ 0xFF]) + data[index + 1 :])
        try:
            arrays = load_archive(path, "trace", 2)[2]
        except InputError:
            continue
        np.testing.assert_equal(arrays, ARRAYS)


@pytest.mark.parametrize(("descr", "shape"), [("<f8", (10**12,)), ("|O", (0,))])
def test_absurd_shapes_and_pickles_are_refused(path, descr, shape):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", '{"kind":"trace","version":2,"header":{},"arrays":["a"]}')
        with archive.open("a.npy", "w") as member:
            header = {"descr": descr, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match=r"damaged.*(declares|pickle)"):
        load_archive(path, "trace", 2)


def test_a_failed_write_keeps_the_old_file(path):
    before = path.read_bytes()
    with pytest.raises(ValueError, match="pickle"):
        save_archive(path, "trace", 2, {}, {"objects": np.array([{}])})
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_prepare_output(tmp_path):
    folder = tmp_path / "a" / "b"
    prepare_output(folder, overwrite=False)
    assert list(folder.iterdir()) == []
    write_atomically(folder / "kept", "é")
    with pytest.raises(InputError, match="--overwrite"):
        prepare_output(folder, overwrite=False)
    prepare_output(folder, overwrite=True)
    assert (folder / "kept").read_bytes() == b"\xc3\xa9"
    with pytest.raises(InputError, match="is a file"):
        prepare_output(folder / "kept", overwrite=True)
    with pytest.raises(InputError, match="cannot be written"):
        prepare_output(folder / "kept" / "below", overwrite=True)
