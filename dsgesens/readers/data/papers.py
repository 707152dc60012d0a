"""The papers' data. It belongs to its authors, so it is downloaded on demand and not shipped."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from dsgesens.arguments import check_choice
from dsgesens.errors import DataError, warn
from dsgesens.readers.files import read_bytes
from dsgesens.storage import user_path

HOST = "https://raw.githubusercontent.com"
_JORGENSEN = "ThomasHJorgensen/Sensitivity/eab65e15e204b7da77c4742771474af673247986"
_PFEIFER = "JohannesPfeifer/DSGE_mod/26c21f79e4c6a6b19b18e6330edc5b23489907a4"
FOLDERS = {
    "gourinchas_parker": f"{_JORGENSEN}/GP2002",
    "oswald": f"{_JORGENSEN}/Oswald",
    "smets_wouters": f"{_PFEIFER}/Smets_Wouters_2007",
}
SHA256 = {
    "gourinchas_parker": {
        "income.txt": "911563d4c90e82b1d293577a0bb9e63bb25cc20b6aae2990dbb139d2e3b459a6",
        "sample_moments.txt": "7b3bc83d4e57840f89f7ee8506127d3dcfb7a2739cc9b1e062ecc94bbc3b11ce",
        "weight.txt": "7e5d2cde0dffae36a00f54ed955c1a3f1933330acc689af63b2397e8a19443d5",
    },
    "oswald": {
        "thomas_A.txt": "b96fc72385a8b7153b2dfb43afcae999e4b6aeaa1995719cda2673f7f0eb3f69",
        "thomas_B.txt": "a0fd2ba3ac54c8437f74df0cc6ea5da40ba40d18dfb0bd1ec4a56dd3c53df86c",
        "thomas_D.txt": "bd3f5167d004cc1e29ffc4eb035561d150f0857dd70edba7a1ecada0a174521d",
        "thomas_G.txt": "e563df2f45504595b57cf8e0700050d3e5ef19db54154b794839e4a0fc231a16",
        "thomas_W.txt": "20b4b72aae184d2be5a7b0b9f5274777f1368eb7bc783a51d83668c74eb72ada",
    },
    "smets_wouters": {
        "usmodel_data.mat": "35e09d915973e89442e50584f790f4859393219818c03ec8f2eead2b8a3c2050",
    },
}
_TIMEOUT_SECONDS = 20


def paper_data(name: str) -> Path:
    """Find a paper's data.

    They are under DSGESENS_DATA if that is set, and then no network is used. Otherwise they are
    downloaded once, into the user's cache.

    Parameters
    ----------
    name
        "gourinchas_parker", "oswald" or "smets_wouters".

    Returns
    -------
    The folder with the files.

    Examples
    --------
    >>> path = ds.paper_data("smets_wouters") / "usmodel_data.mat"
    """
    check_choice("name", name, FOLDERS)
    given = os.environ.get("DSGESENS_DATA")
    return _checked(user_path(given) / name, name) if given else _downloaded(name)


def _checked(folder: Path, name: str) -> Path:
    for file, expected in SHA256[name].items():
        if not (folder / file).is_file():
            raise DataError(
                f"DSGESENS_DATA is set, but {folder} has no {file}. {_by_hand(name, folder)}\n"
                "Or unset DSGESENS_DATA, to have them downloaded."
            )
        if hashlib.sha256(read_bytes(folder / file)).hexdigest() != expected:
            warn(f"{folder / file} differs from the published file, so results may differ too.")
    return folder


def _downloaded(name: str) -> Path:
    import pooch

    folder = Path(pooch.os_cache("dsgesens")) / name
    files = pooch.Pooch(folder, f"{HOST}/{FOLDERS[name]}/", SHA256[name])
    for file in SHA256[name]:
        try:
            files.fetch(file, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS))
        except (OSError, ValueError) as error:
            raise DataError(
                f"Could not download {file}: {_cause(error, folder)}. {_by_hand(name, folder)}\n"
                f"Or put them in a folder named {name}, and set DSGESENS_DATA to the one above it."
            ) from None
    return folder


def _cause(error: Exception, folder: Path) -> str:
    if not isinstance(error, OSError):  # Pooch's ValueError for a wrong hash
        return "what arrived is not the published file"
    if not hasattr(error, "response"):  # every network error has one, if only None
        return f"{folder} cannot be written to"
    if error.response is None:
        return "the connection failed"
    return f"the server answered {error.response.status_code}"


def _by_hand(name: str, folder: Path) -> str:
    addresses = "".join(f"\n  {HOST}/{FOLDERS[name]}/{file}" for file in SHA256[name])
    return f"Get{addresses}\nand put them in {folder}."
