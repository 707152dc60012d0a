"""One way to run many tasks: in this process, on this machine's cores, or on a Dask cluster."""

from dsgesens.parallel.outcome import Outcome
from dsgesens.parallel.runner import Running, check_workers, run_tasks

__all__ = ["Outcome", "Running", "check_workers", "run_tasks"]
