"""Seeds and varied values, in the forms that programs give them."""

import itertools

import numpy as np
import pytest
from support import SMALL, in_memory

import greenmec
from greenmec.analysis.studies.axes import seeds_of, varied


@pytest.mark.parametrize(
    "seeds", [2, np.int64(2), np.array(2), np.arange(1, 3), range(1, 3), iter([1, np.uint8(2)])]
)
def test_seeds_come_out_as_pythons_integers(seeds):
    assert repr(seeds_of(seeds)) == "[1, 2]"


def test_varied_values_come_out_as_lists():
    given = {"task.bits": iter([1, 2]), "periods.task_bits": np.array([[1, 2], [3, 4]])}
    assert varied(given) == {"task.bits": [1, 2], "periods.task_bits": [[1, 2], [3, 4]]}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("seeds", bad) for bad in (0, -1, True, 2.0, "2", None, [], [1.5], [1, 1], [[1]])),
        *(("seeds", endless) for endless in (10**30, itertools.count())),
        *(("vary", bad) for bad in ("task.bits=1,2", [1], np.ones(2), {1: [1]})),
        *(("vary", {"task.bits": bad}) for bad in (5e6, "5e6", None, [])),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_written(tmp_path, name, value):
    with pytest.raises(greenmec.InputError, match=r"seed|vary|task\.bits"):
        greenmec.sweep(SMALL, out=tmp_path / "out", **{name: value})
    assert not (tmp_path / "out").exists()


def test_a_shuffle_takes_numpys_integers():
    assert in_memory(SMALL, method="pricing", shuffle=np.int64(3)).status == "converged"
    with pytest.raises(greenmec.InputError, match="shuffle is a whole number"):
        in_memory(SMALL, shuffle=[3])


def test_an_episode_takes_numpys_integers():
    pytest.importorskip("gymnasium")
    assert greenmec.OffloadingEnv(SMALL).reset(seed=np.int64(3))[1]["seed"] == 3
