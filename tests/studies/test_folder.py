"""The output folder, when files are held, the disk is full, or another run is writing."""

import errno
import threading
from pathlib import Path

import filelock
import pytest

from alm import InputError
from alm.studies import folder
from alm.studies.folder import Folder

OLD = {"a.csv": b"old a", "b.xlsx": b"old b"}
NEW = {"a.csv": b"new a", "b.xlsx": b"new b"}


def publish(path, contents):
    return {name: file.name for name, file in Folder(path).publish(contents, set()).items()}


def visible(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


def hold(patch, name, *methods):
    """Refuse these uses of a file, as Windows does while Excel has it open."""

    def refusing(method):
        def refuse(*arguments, **keys):
            if any(isinstance(x, Path) and x.name == name for x in arguments):
                raise PermissionError(errno.EACCES, "Permission denied")
            return method(*arguments, **keys)

        return refuse

    for method in methods:
        patch.setattr(Path, method, refusing(getattr(Path, method)))


@pytest.mark.parametrize("refused", [("replace", "unlink"), ("open", "replace", "unlink")])
def test_a_held_file_is_left_and_is_replaced_once_it_is_free(tmp_path, refused):
    publish(tmp_path, OLD)
    with pytest.MonkeyPatch.context() as patch:
        hold(patch, "b.xlsx", *refused)
        for _ in range(2):
            assert publish(tmp_path, NEW) == {"a.csv": "a.csv", "b.xlsx": "b-2.xlsx"}
    assert visible(tmp_path) == {"a.csv": b"new a", "b.xlsx": b"old b", "b-2.xlsx": b"new b"}
    assert Folder(tmp_path).locate("b.xlsx").name == "b-2.xlsx"
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW


def test_a_held_table_that_is_outdated_is_named_and_goes_later(tmp_path, caplog):
    publish(tmp_path, OLD | {"c.csv": b"old c"})
    with pytest.MonkeyPatch.context() as patch:
        hold(patch, "c.csv", "unlink")
        publish(tmp_path, NEW)
    assert "Could not remove c.csv" in caplog.text
    assert visible(tmp_path) == NEW | {"c.csv": b"old c"}
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW


def test_a_full_disk_is_named_and_leaves_the_old_set_whole(tmp_path, monkeypatch):
    publish(tmp_path, OLD)
    before, write_bytes = set(tmp_path.rglob("*")), Path.write_bytes

    def filling(path, content):
        write_bytes(path, content)
        if content == NEW["b.xlsx"]:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", filling)
    with pytest.raises(InputError, match=r"b\.xlsx: the disk is full"):
        publish(tmp_path, NEW)
    assert visible(tmp_path) == OLD and set(tmp_path.rglob("*")) == before


def test_a_run_that_publishes_during_another_waits_its_turn(tmp_path, monkeypatch):
    second = threading.Thread(target=publish, args=(tmp_path, NEW))
    replace = Path.replace

    def interrupted(draft, target):
        replace(draft, target)
        if target.name == "a.csv" and second.ident is None:
            second.start()
            second.join(0.5)  # its chance to write in the middle of this set

    monkeypatch.setattr(Path, "replace", interrupted)
    publish(tmp_path, OLD | {"c.csv": b"old c"})
    second.join()
    assert visible(tmp_path) == NEW


def test_a_run_that_never_lets_go_is_reported(tmp_path, monkeypatch):
    publish(tmp_path, OLD)
    monkeypatch.setattr(folder, "_PATIENCE_SECONDS", 0)
    with filelock.FileLock(tmp_path / ".alm/lock"), pytest.raises(InputError, match="Another run"):
        publish(tmp_path, NEW)
    assert visible(tmp_path) == OLD
