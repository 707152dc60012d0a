import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import sympy
from moment_cases import quietly, random_covariance
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

RANDOM = np.random.default_rng(0)
G, D, W = (
    RANDOM.standard_normal((5, 2)),
    RANDOM.standard_normal((5, 2)),
    random_covariance(RANDOM, 5),
)
ESTIMATED, CALIBRATED = {"a": 1.0, "b": 2.0}, {"c": 3.0, "d": -4.0}
EXPECTED = -np.linalg.solve(G.T @ W @ G, G.T @ W @ D)
VALUES = ("--estimated", "a=1, b=2", "--calibrated", "c=3,d=-4")


def test_oswalds_tables_5_and_s3_to_the_printed_digit(us_data_path, monkeypatch):
    monkeypatch.setenv("DSGESENS_DATA", str(us_data_path.parent.parent))
    study = runpy.run_path(str(Path(__file__).parents[2] / "inference" / "oswald.py"))
    audit = quietly(study["audit"])
    differences = study["table_s3"](audit).xs("difference", level=1)
    assert differences.shape == (19, 8) and (differences.abs() <= 0.0005).all(axis=None)
    assert (study["table_5"](audit)["difference"].abs() <= 0.0005).all()
    assert audit.unidentified == []


def test_labels_lists_and_signs_give_the_same_audit():
    moments = list("vwxyz")
    labelled = (
        pd.DataFrame(G, moments, ["a", "b"]).iloc[:, ::-1],
        pd.DataFrame(D, moments, ["c", "d"]).iloc[::-1],
        pd.DataFrame(W, moments, moments).iloc[::-1, ::-1],
    )
    for matrices in [(G, D, W), (-G, -D, 7 * W), [m.tolist() for m in (G, D, W)], labelled]:
        audit = quietly(ds.audit_jacobians, *matrices, pd.Series(ESTIMATED), CALIBRATED)
        np.testing.assert_allclose(audit.sensitivity(), EXPECTED)
    np.testing.assert_allclose(audit.sensitivity("elasticity"), EXPECTED * [3, -4] / [[1], [2]])
    np.testing.assert_allclose(audit.shift({"c": 0.1, "d": -2}), EXPECTED @ [0.1, -2])


def test_findings_give_the_direction_of_the_estimate_and_not_of_its_size():
    text = repr(ds.audit_jacobians([1, 1], [[1, 0], [1, 1]], None, {"a": -2}, {"c": 3, "d": -1}))
    assert "Were c 3.4 instead of 3, a would fall by about 0.4, from -2." in text
    assert "Were d -0.8 instead of -1, a would fall by about 0.1, from -2." in text


def test_vectors_no_calibration_and_zero_weights():
    audit = ds.audit_jacobians([1, 2, 9], [3, 4, 9], [1, 1, 0], {"a": 1}, {"c": 1})
    assert audit.sensitivity().loc["a", "c"] == pytest.approx(-11 / 5)
    assert ds.audit_jacobians(G, None, None, ESTIMATED, {}).sensitivity().shape == (2, 0)


@pytest.mark.parametrize("condition", [1e4, 1e8])
@pytest.mark.filterwarnings("ignore:The data can barely tell")
def test_ill_conditioning_costs_only_the_jacobians_own_digits(condition):
    left, right = (np.linalg.qr(RANDOM.standard_normal((n, 3)))[0] for n in (6, 3))
    g, d = left * [1, 0.01, 1 / condition] @ right, RANDOM.standard_normal((6, 1))
    exact_g, exact_d = (sympy.Matrix(m).applyfunc(sympy.Rational) for m in (g, d))
    exact = -np.array((exact_g.T * exact_g).solve(exact_g.T * exact_d), float)
    audit = ds.audit_jacobians(g, d, None, dict.fromkeys("abc", 1), {"d": 1})
    np.testing.assert_allclose(audit.sensitivity(), exact, rtol=condition * 1e-13)
    assert audit.unidentified == []


def test_a_stated_accuracy_reveals_what_rounding_hid():
    d = np.column_stack([G[:, 1] / 3, D[:, 1]]).round(3)
    assert ds.audit_jacobians(G, d, W, ESTIMATED, CALIBRATED).unidentified == []
    found = ds.audit_jacobians(G, d, W, ESTIMATED, CALIBRATED, accuracy=1e-3)
    assert found.unidentified == [{"b", "c"}]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"G": G.T}, "Mismatched shapes: G is 2 x 5.*transposed"),
        ({"D": D[:4]}, "Mismatched shapes: G is 5 x 2 and D is 4 x 2"),
        ({"D": D[:, :1]}, "Mismatched shapes: D is 5 x 1"),
        ({"W": W[:4, :4]}, "Mismatched shapes: the weight matrix W is 4 x 4"),
        ({"W": W - np.eye(5)}, "W is not positive semi-definite"),
        ({"W": np.diag([1e12, 1, 1, 1, -1e-12])}, "W is not positive semi-definite"),
        ({"W": np.triu(W)}, "W is not symmetric"),
        ({"W": 0 * W}, "all zeros"),
        ({"G": np.where(G[2, 1] == G, np.inf, G)}, "G has inf in row 3, column 2"),
        ({"G": pd.DataFrame(G, columns=["a", "bb"])}, "G has no 'b'"),
        ({"G": G[:, [0, 0]]}, "cannot tell a and b apart"),
        ({"estimated": ["a", "b"]}, "must map names to values"),
        ({"calibrated": {"a": 1, "d": 1}}, "both estimated and calibrated"),
        ({"residuals": [1, 2]}, "Mismatched shapes"),
    ],
)
def test_mistakes_are_named(changes, message):
    sound = {"G": G, "D": D, "W": W, "estimated": ESTIMATED, "calibrated": CALIBRATED}
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit_jacobians(**sound | changes)


def run(*arguments):
    return CliRunner().invoke(app, ["jacobians", *map(str, arguments)], catch_exceptions=False)


def text_with(delimiter, *replacements):
    def write(path, matrix):
        text = "".join(delimiter.join(f"{v:.17e}" for v in row) + "\n" for row in matrix)
        path.write_text("# a comment\n" + text.translate(str.maketrans(*replacements or ("", ""))))

    return write


WRITERS = {
    "comma.csv": text_with(","),
    "tab.tsv": text_with("\t"),
    "fortran.txt": text_with("    ", "e", "D"),
    "european.csv": text_with(";", ".", ","),
    "pandas.csv": lambda path, matrix: pd.DataFrame(matrix).to_csv(path),
    "julia.csv": lambda path, m: pd.DataFrame(m).rename(columns=lambda j: f"x{j + 1}").to_csv(path),
    "numpy.npy": np.save,
    "one.npz": np.savez,
    "one.mat": lambda path, matrix: scipy.io.savemat(path, {"anything": matrix}),
    "ascii.mat": np.savetxt,
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(kind="comma.csv"):
        for name, matrix in zip("GDW", (G, D, W), strict=True):
            WRITERS[kind](Path(f"{name}_{kind}"), matrix)
        return [f"{name}_{kind}" for name in "GDW"]

    return write


def sensitivity(finished):
    assert finished.exit_code == 0, finished.stderr
    return pd.DataFrame(json.loads(finished.stdout)["sensitivity"]).T


@pytest.mark.parametrize("kind", WRITERS)
def test_the_command_reads_each_kind_of_file(files, kind):
    np.testing.assert_allclose(sensitivity(run(*files(kind), *VALUES, "--json")), EXPECTED)


def test_the_command_finds_variables_and_follows_headings(files):
    _, d, w = files()
    scipy.io.savemat("all.mat", {"G": G, "D": D, "W": W, "inner": {"slopes": G}})
    np.savez("all.npz", G=G, D=D, W=W)
    pd.DataFrame(G, list("vwxyz"), ["a", "b"]).iloc[:, ::-1].to_csv("labelled.csv")
    Path("theta.csv").write_text("a,1\nb,2\n")
    for sources in [
        ["all.mat"],
        ["all.npz"],
        ["all.mat:inner.slopes", d, w],
        ["labelled.csv", d, w],
    ]:
        finished = run(*sources, "--estimated", "theta.csv", *VALUES[2:], "--json")
        np.testing.assert_allclose(sensitivity(finished), EXPECTED)


def test_the_command_gives_every_measure(files):
    g, d, _ = files()
    np.savez("more.npz", A=[[1, 2]], B=[[3, 4]], covariance=np.linalg.inv(W), residuals=D[:, 0])
    more = [f"--{flag}=more.npz" for flag in ("direct", "indirect", "covariance", "residuals")]
    arguments = [g, d, "optimal", *VALUES, *more, "--quantities", "welfare=2", "--generalise", "c"]
    text = run(*arguments, "--output", "out.json").stdout
    results = json.loads(Path("out.json").read_text())
    total = np.array([1, 2]) + [3, 4] @ EXPECTED
    assert list(results["checks"]["quantities"]["elasticity"]["welfare"].values()) == pytest.approx(
        total * [3, -4] / 2
    )
    assert results["checks"]["generalisation"]["estimates"]["c"] == pytest.approx(3 - 1)
    np.testing.assert_allclose(pd.DataFrame(results["moment_sensitivity"]).T @ D, EXPECTED)
    assert run(*arguments, "--output", "out.md").stdout == text
    assert all(word in Path("out.md").read_text() and word in text for word in ("welfare", "Lagr"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3\n", "row 2 has 1 fields, and the first 2"),
        ("1,2\n3,oops\n", "row 2, column 2: 'oops' is not a number.\n"),
        ("1,2\n3,NaN\n", "row 2, column 2: the value is missing"),
        ("1,2\n#N/A,4\n", "row 2, column 1: the value is missing"),
        ("# G\n1,2\n#DIV/0!,4\n", "row 3, column 1: '#DIV/0!' is not a number"),
        ("a,b\n", "holds no numbers"),
        ("1,2\n3,4\n", "Mismatched shapes"),
        ("binary\0content", "neither text nor"),
    ],
)
def test_the_command_names_the_fault_in_a_file(files, content, message):
    _, d, w = files()
    Path("bad.csv").write_text(content)
    finished = run("bad.csv", d, w, *VALUES, "--output", "out.json")
    assert finished.exit_code == 1 and message in finished.stderr and not Path("out.json").exists()


def test_the_command_refuses_mistaken_requests(files):
    g, d, w = files()
    np.save("objects.npy", np.array([{}], object))
    np.savez("two.npz", first=G, second=D)
    for arguments, message in [
        ([g, *VALUES], "Give G, D and W"),
        ([g, d, *VALUES], "Give W"),
        (["objects.npy", d, w, *VALUES], "cannot be read as a NumPy file"),
        (["two.npz", *VALUES], "has no variable G"),
        ([g, d, w, "--estimated", "a,b", *VALUES[2:]], "needs values"),
        ([g, d, w, "--estimated", "a=1,a=2", *VALUES[2:]], "names a twice"),
        ([g, d, w, *VALUES, "--direct", g], "both --direct and --indirect"),
        ([g, d, w, *VALUES, "--output", g], "would overwrite"),
    ]:
        finished = run(*arguments)
        assert finished.exit_code == 1 and message in finished.stderr, arguments
