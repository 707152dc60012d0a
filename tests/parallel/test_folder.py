import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsgesens as ds
from dsgesens.parallel import folder as folder_module
from dsgesens.parallel import run_tasks
from dsgesens.parallel.folder import decode, encode

SAMPLE = Path(__file__).parent.parent / "formats" / "run_v1"
INPUTS = {"model": "y = e;", "seed": 0}


class Draws:
    def __init__(self, stop_at=None, fail_at=None):
        self.calls, self.stop_at, self.fail_at = [], stop_at, fail_at

    def __call__(self, k):
        if k == self.stop_at:
            raise KeyboardInterrupt
        if k == self.fail_at:
            raise OSError("the disk is away")
        self.calls.append(k)
        return {"k": k, "draw": np.random.default_rng(k).normal()}


def test_an_interrupted_run_resumes_and_retries_its_failures(tmp_path):
    where = {"folder": tmp_path / "new" / "run", "fingerprint": INPUTS}
    with pytest.raises(KeyboardInterrupt):
        run_tasks(Draws(stop_at=6, fail_at=2), range(10), **where)
    again = Draws()
    assert run_tasks(again, range(10), **where) == run_tasks(Draws(), range(10))
    assert again.calls == [2, 6, 7, 8, 9]


def test_a_run_can_be_made_longer_or_shorter(tmp_path):
    draws = Draws()
    for count in (3, 5, 2):
        assert run_tasks(draws, range(count), folder=tmp_path) == run_tasks(Draws(), range(count))
    assert draws.calls == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("arguments", "fingerprint", "reason"),
    [
        ([0, 1], INPUTS | {"seed": 1}, "differs in its seed"),
        ([0, 1], {"data": 1}, "another kind"),
        ([0, 2], INPUTS, "other tasks"),
    ],
)
def test_a_folder_from_other_inputs_is_refused_and_kept(tmp_path, arguments, fingerprint, reason):
    run_tasks(Draws(), [0, 1], folder=tmp_path, fingerprint=INPUTS)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ds.DsgesensError, match=f"from other inputs.*{reason}"):
        run_tasks(Draws(), arguments, folder=tmp_path, fingerprint=fingerprint)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_tasks_copied_from_another_run_are_refused(tmp_path):
    for seed in (0, 1):
        run_tasks(Draws(), [0], folder=tmp_path / str(seed), fingerprint=seed)
    shutil.copy(next((tmp_path / "1").glob("tasks-*")), tmp_path / "0")
    with pytest.raises(ds.DsgesensError, match="belongs to another run"):
        run_tasks(Draws(), [0], folder=tmp_path / "0", fingerprint=0)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (None, "not a run folder"),
        ("[1]", "not a run folder"),
        ('{"format": "dsgesens run", "version": 2}', "version 2.*Upgrade"),
    ],
)
def test_other_folders_and_files_are_refused(tmp_path, manifest, message):
    (tmp_path / "thesis.tex").write_text("")
    if manifest:
        (tmp_path / "run.json").write_text(manifest)
    with pytest.raises(ds.DsgesensError, match=message):
        run_tasks(abs, [1], folder=tmp_path)
    with pytest.raises(ds.DsgesensError, match="it is a file"):
        run_tasks(abs, [1], folder=tmp_path / "thesis.tex")


@pytest.mark.parametrize("damage", [lambda t: t[:40], lambda t: t.replace('"k": 0', '"k": 7')])
def test_a_damaged_file_is_run_again(tmp_path, damage):
    whole = run_tasks(Draws(), [0], folder=tmp_path)
    file = next(tmp_path.glob("tasks-*"))
    file.write_text(damage(file.read_text()))
    with pytest.warns(ds.DsgesensWarning, match="is damaged"):
        assert run_tasks(Draws(), [0], folder=tmp_path) == whole


def test_a_folder_of_version_1_opens_in_a_later_release(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "__version__", "99")
    copy = shutil.copytree(SAMPLE, tmp_path / "run")
    with pytest.warns(ds.DsgesensWarning) as raised:
        first, second = run_tasks(None, [(0, "a"), (1, "b")], folder=copy, fingerprint=INPUTS)
    assert "begun by dsgesens 0.1.0" in str(raised[0].message)
    assert str(raised[1].message) == "a kept warning"
    assert first.value == {"pair": (0.1, None), "table": {1: -math.inf}}
    np.testing.assert_array_equal(second.value, [[1.5, np.nan]], strict=True)


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text("$float\n", max_size=6)
PLAIN = st.recursive(
    LEAVES | st.sampled_from(["$float", "$tuple", "$dict", "$array"]),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(LEAVES, inner),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(PLAIN)
def test_plain_data_come_back_to_the_last_bit(value):
    assert repr(decode(json.loads(json.dumps(encode(value), allow_nan=False)))) == repr(value)
