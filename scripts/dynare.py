"""Runs Dynare in Octave, for the scripts that compare with it."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.io

# The log-posterior kernel at x, once `estimation` has run.
OBJECTIVE = (
    "-dsge_likelihood(x, dataset_, dataset_info, select_qz_criterium_value(options_), M_, "
    "estim_params_, bayestopt_, struct('lb', -inf(size(x)), 'ub', inf(size(x))), oo_)"
)


def is_installed() -> bool:
    return bool(shutil.which("octave") and shutil.which("dynare-preprocessor"))


def run_dynare(model_text: str, data: pd.DataFrame, afterwards: str) -> Any:
    """Run a model file whose `datafile` is `data`, then Octave code that sets `result`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "case_.mod").write_text(model_text)
        scipy.io.savemat(folder / "data.mat", data.to_dict("list"), oned_as="column")
        program = (
            f"dynare case_ nolog nograph; {afterwards}; "
            "file = fopen('result.json', 'w'); fputs(file, jsonencode(result)); fclose(file);"
        )
        finished = subprocess.run(
            ["octave", "--no-gui", "--quiet", "--eval", program],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        if not (folder / "result.json").exists():
            raise RuntimeError(
                f"Dynare failed:\n{finished.stdout[-1500:]}{finished.stderr[-1500:]}"
            )
        return json.loads((folder / "result.json").read_text())
