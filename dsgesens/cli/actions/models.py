"""`dsgesens models`"""

from dsgesens.cli.flags import Flags
from dsgesens.shipped import DESCRIPTIONS, shipped_path
from dsgesens.storage import to_json


def run(flags: Flags, warnings: list[str]) -> str:
    if flags["json"]:
        found = {
            name: {"description": description, "path": str(shipped_path(name))}
            for name, description in DESCRIPTIONS.items()
        }
        return to_json(found).rstrip()
    return "\n".join(f"{name:15}{description}" for name, description in DESCRIPTIONS.items())
