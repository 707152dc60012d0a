"""What it takes to repeat a result, with nothing that tells whose machine it ran on."""

from __future__ import annotations

import platform
import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "pandas", "matplotlib")
# The folders of a path that starts at a root, a drive, a home or a parent. Past the first, their
# names may hold spaces.
_FOLDERS = re.compile(
    r"""(?<![^\s'"(=])(?:(?:~|\.\.|[A-Za-z]:|\\)[/\\]|/(?=[^\s/]+/))"""
    r"""(?:[^\s/\\:'"]+(?: [^\s/\\:'"]+){0,3}[/\\]+)*"""
)


def without_folders(value: Any) -> Any:
    """The same plain values, with each local path in a text cut to its file's name."""
    if isinstance(value, Mapping):
        return {key: without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_folders(item) for item in value]
    return _FOLDERS.sub("", value) if isinstance(value, str) else value


def versions(release: str) -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"dsgesens": release, "Python": platform.python_version(), **libraries}


def facts(record: Mapping[str, object]) -> list[tuple[str, str]]:
    return [
        (key.replace("_", " ").capitalize().replace(" sha256", ", SHA-256"), text)
        for key, value in record.items()
        if value is not None and (text := _written(value, " " if key == "versions" else "="))
    ]


def _written(value: Any, joint: str = "=") -> str:
    if isinstance(value, Mapping):
        texts = {
            key: f"({_written(item)})" if isinstance(item, Mapping | list) else _written(item)
            for key, item in value.items()
        }
        return ", ".join(f"{key}{joint}{text}" for key, text in texts.items() if text != "()")
    if isinstance(value, list | tuple):
        return ", ".join(map(_written, value))
    return "none" if value is None else str(value)
