"""A lack of room is put down to the right place."""

import errno
import shutil
import tempfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from alm import InputError
from alm.files.writing import temporary_folder
from alm.scenarios import Wilkie, write_scenarios

# After a failure XlsxWriter leaves its zip file open, which complains when it is collected.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


def full(*arguments, **keys):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def test_a_full_temporary_folder_is_named_and_left_empty(temporary):
    message = "temporary folder .*scratch: the disk is full.*TMPDIR"
    with pytest.raises(InputError, match=message), temporary_folder() as folder:
        (folder / "model.nl").touch()
        full()
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("filled", "message"),
    [("out", r"s\.xlsx: the disk is full"), ("scratch", "temporary folder .*scratch")],
)
def test_a_workbook_says_which_disk_is_full(tmp_path, temporary, monkeypatch, filled, message):
    def usage(folder):
        return SimpleNamespace(free=0 if Path(folder).name == filled else 10**9)

    monkeypatch.setattr(shutil, "disk_usage", usage)
    monkeypatch.setattr(zipfile.ZipFile, "write", full)
    with pytest.raises(InputError, match=message):
        write_scenarios(Wilkie(count=2).generate(), tmp_path / "out/s.xlsx")
    assert not list((tmp_path / "out").iterdir())
