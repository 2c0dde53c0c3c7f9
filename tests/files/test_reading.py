import pickle

import pytest

from alm import InputError
from alm.files.reading import RunCache, cached_per_run, readings, report, using, warn, warnings


@cached_per_run
def read(name, attempt=0):
    report(f"read {name}")
    warn(f"doubt {name}")
    if name == "bad":
        raise InputError("bad")


def test_remarks_keep_their_order_through_pickling_and_are_not_repeated():
    with using(cache := RunCache()):
        read("b")
        read("a")
    with using(copy := pickle.loads(pickle.dumps(cache))):
        read("b")
        read("a", attempt=1)
        read("c")
    assert readings(copy) == ["read b", "read a", "read c"]
    assert warnings(copy) == ["doubt b", "doubt a", "doubt c"]


def test_a_read_that_fails_says_nothing():
    with using(cache := RunCache()), pytest.raises(InputError):
        read("bad")
    assert readings(cache) == warnings(cache) == []
