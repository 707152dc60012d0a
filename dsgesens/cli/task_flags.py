"""The flags of commands that run many tasks."""

from typing import Annotated, Any

from dsgesens.cli.flags import flag

_TASKS = "Workers"

Workers = Annotated[
    int | None, flag(_TASKS, "Processes. Default: all cores, if the job is long.", metavar="N")
]
Scheduler = Annotated[str | None, flag(_TASKS, "Run on this Dask cluster.", metavar="ADDRESS")]
Folder = Annotated[
    str | None, flag(_TASKS, "Keep finished tasks here, and resume from them.", metavar="FOLDER")
]


def task_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Those of these flags that were given, as keywords."""
    names = ("workers", "scheduler", "folder")
    return {name: flags[name] for name in names if flags.get(name) is not None}
