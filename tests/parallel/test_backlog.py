import pickle

import pytest

import dsgesens as ds
from dsgesens.parallel import worker
from dsgesens.parallel.backlog import run_on
from dsgesens.parallel.worker import pack


class Pretend:
    """A worker in this process, which dies on a batch if `dies` says so."""

    def __init__(self, dies=lambda batch: False):
        self.payload, self.dies, self.sizes = pack(lambda k: -k), dies, []

    def work_through(self, backlog):
        while backlog.waiting:
            batch = backlog.take(2)
            arguments = [argument for _, argument in pickle.loads(batch)]
            self.sizes.append(len(arguments))
            if self.dies(arguments):
                return
            payload = self.payload.token, self.payload.content
            backlog.receive(worker.run_batch(worker.versions(), *payload, batch))


def run(workers, count):
    finished = []
    run_on(workers.work_through, list(enumerate(range(count))), finished.extend)
    assert sorted(index for index, _ in finished) == list(range(count))
    return dict(finished)


def test_quick_tasks_go_in_batches_that_shrink_at_the_end():
    workers = Pretend()
    run(workers, 1000)
    assert len(workers.sizes) < 100 and workers.sizes[0] == workers.sizes[-1] == 1


def test_a_deadly_task_does_not_take_its_batch_with_it():
    workers = Pretend(lambda batch: 100 in batch or 300 in batch)
    with pytest.warns(ds.DsgesensWarning, match="A worker died"):
        outcomes = run(workers, 400)
    assert {k for k, outcome in outcomes.items() if outcome.value != -k} == {100, 300}


@pytest.mark.filterwarnings("ignore:A worker died")
def test_a_run_stops_if_every_task_kills_its_worker():
    workers = Pretend(lambda batch: True)
    with pytest.raises(ds.DsgesensError, match="died in 3 tasks in a row"):
        run(workers, 1000)
    assert len(workers.sizes) == 6


def test_other_numerical_libraries_on_a_worker_give_a_warning(monkeypatch):
    theirs = worker.versions() | {"numpy": "1.0"}
    monkeypatch.setattr(worker, "versions", lambda: theirs)
    with pytest.warns(ds.DsgesensWarning, match=r"A worker has numpy 1\.0") as raised:
        run(Pretend(), 10)
    assert len(raised) == 1
