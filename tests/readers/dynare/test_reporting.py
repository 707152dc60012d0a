"""What a file's commands ask to be shown."""

import pickle

import pytest

from dsgesens.numerics.filters import BandPass, HodrickPrescott
from dsgesens.readers.dynare import parse_model
from dsgesens.readers.dynare.reporting import Requested

MODEL = """var y x z; varexo e u v; parameters a; a = 0.5;
model(linear); y = a*y(-1) + e; x = y + u; z = x + v; end;
varobs x y; estimated_params; a, 0.5, 0, 1; end;
"""
HP = HodrickPrescott(1600)
GROUPS = "shock_groups(name=g); 'Supply side' = e, v; demand = u; end;"
READ_GROUPS = {"g": {"Supply side": ("e", "v"), "demand": ("u",)}}


def requested(lines):
    """A saved fit reads the stored text, and a worker gets a pickle: both must say the same."""
    model = parse_model(MODEL + lines.replace("; ", ";\n"))
    later = model.at_estimation or model
    assert later.obstacle is None and not later.warnings
    assert parse_model(model.text).reporting == model.reporting == later.reporting
    return pickle.loads(pickle.dumps(model.reporting))


@pytest.mark.parametrize("before", ["", "estimation; "])
@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", {}),
        ("stoch_simul(irf=0, hp_filter=0);", {}),
        ("STOCH_SIMUL(IRF=12) z, y z;", {"variables": ("z", "y"), "irf_periods": 12}),
        (
            "stoch_simul(irf=8) z; stoch_simul(irf=0) y;",
            {"variables": ("z", "y"), "irf_periods": 8},
        ),
        ("shock_decomposition x; calib_smoother y;", {"variables": ("x", "y")}),
        ("stoch_simul(irf_shocks=(u, e));", {"irf_shocks": ("u", "e")}),
        ("stoch_simul(irf_shocks=(u)); stoch_simul(irf_shocks=(v));", {"irf_shocks": ("u", "v")}),
        ("stoch_simul; stoch_simul(irf_shocks=(v));", {}),
        ("stoch_simul(conditional_variance_decomposition=4);", {"horizons": (4,)}),
        ("stoch_simul(conditional_variance_decomposition=[8, 1:3 2]);", {"horizons": (1, 2, 3, 8)}),
        ("forecast;", {"forecast_periods": 5}),
        ("forecast(periods=9, conf_sig=0.68);", {"forecast_periods": 9, "level": 0.68}),
        ("conditional_forecast(periods=9, conf_sig=0.68);", {}),
        ("stoch_simul(hp_filter=1.6e3); stoch_simul;", {"filter": HP}),
        ("stoch_simul(hp_filter=1600); stoch_simul(hp_filter=0);", {}),
        ("stoch_simul(bandpass_filter);", {"filter": BandPass(6, 32)}),
        (
            "stoch_simul(bandpass_filter=[1 8]); stoch_simul(hp_filter=9);",
            {"filter": BandPass(2, 8)},
        ),
        ("options_.hp_filter = 1600; stoch_simul;", {"filter": HP}),
        ("stoch_simul; options_.hp_filter = 1600;", {}),
        (
            "options_.bandpass.indicator = true; options_.bandpass.passband = [8;40]; stoch_simul;",
            {"filter": BandPass(8, 40)},
        ),
        (
            "options_.conditional_variance_decomposition = 1:4:9; stoch_simul;",
            {"horizons": (1, 5, 9)},
        ),
        ("for k = 1:2; stoch_simul(hp_filter=1600); end", {"filter": HP}),
        ("stoch_simul; return; stoch_simul(hp_filter=1600);", {}),
        (GROUPS, {"shock_groups": READ_GROUPS, "used_groups": "g"}),
    ],
)
def test_commands_before_and_after_an_estimation(before, lines, expected):
    assert requested(before + lines) == Requested(**expected)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("estimation(consider_all_endogenous);", {"variables": ("y", "x", "z")}),
        ("estimation(consider_only_observed);", {"variables": ("x", "y")}),
        ("estimation(forecast=8, irf=6); stoch_simul;", {"forecast_periods": 8, "irf_periods": 6}),
        (
            "estimation(mh_conf_sig=0.95); forecast(conf_sig=0.5);",
            {"level": 0.95, "forecast_periods": 5},
        ),
        ("estimation(bayesian_irf); stoch_simul(irf_shocks=(u));", {}),
        ("stoch_simul(hp_filter=1600); a = 0.5; estimation;", {"filter": HP}),
        ("estimation; a = 0.1; stoch_simul(hp_filter=1600);", {"filter": HP}),
        ("stoch_simul y; a = 0.1; stoch_simul(irf=3) x;", {"variables": ("y",)}),
        ("if a > 1; stoch_simul(hp_filter=1600); else; stoch_simul y; end", {"variables": ("y",)}),
        ("if a < 1; estimation; forecast; else; stoch_simul y; end", {"forecast_periods": 5}),
    ],
)
def test_which_commands_count(lines, expected):
    assert requested(lines) == Requested(**expected)


@pytest.mark.parametrize(
    ("command", "used"),
    [
        ("", None),
        ("shock_decomposition(use_shock_groups);", "default"),
        ("plot_shock_decomposition(use_shock_groups=g);", "g"),
    ],
)
def test_several_blocks_of_groups(command, used):
    found = requested(f"estimation; {GROUPS} shock_groups; all = e; all = e u v; end; {command}")
    assert found.shock_groups == READ_GROUPS | {"default": {"all": ("e", "u", "v")}}
    assert (found.used_groups, found.notes) == (used, ())


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("stoch_simul(one_sided_hp_filter=1600);", "'one_sided_hp_filter' is not supported"),
        ("stoch_simul(relative_irf);", "'relative_irf' is not supported"),
        ("stoch_simul(loglinear);", "results are in levels"),
        ("stoch_simul Y;", "'Y' is not declared. Did you mean 'y'?"),
        ("stoch_simul e;", "'e' is a shock, but a variable is needed"),
        ("stoch_simul(irf_shocks=(w));", "'w' is not declared"),
        ("stoch_simul(irf=2.5);", "whole numbers"),
        ("stoch_simul(irf=1e400);", "whole numbers"),
        ("stoch_simul(conditional_variance_decomposition=[1:99999999999]);", "up to 10,000"),
        ("stoch_simul(hp_filter=-1);", "set to numbers"),
        ("stoch_simul(hp_filter=inf);", "positive lambda"),
        ("stoch_simul(bandpass_filter=[32 6]);", "not from 32 to 6"),
        ("stoch_simul(bandpass_filter=[6]);", "two lengths"),
        ("options_.mh_conf_sig = 90; stoch_simul;", "between 0 and 1"),
        ("options_.irf = 3; options_.irf = 2*a; stoch_simul;", "set to numbers"),
        ("if a > 0; stoch_simul(hp_filter=1600); end", "unknown whether MATLAB reaches"),
        ("shock_decomposition(use_shock_groups=h);", "No 'shock_groups' are named h"),
        ("shock_groups; e u; end;", "A group is written as"),
    ],
)
def test_what_cannot_be_honoured_is_only_a_note(lines, note):
    found = requested("estimation; " + lines)
    assert found == Requested(notes=found.notes)
    assert len(found.notes) == 1 and note in found.notes[0]
    assert found.notes[0].startswith("model.mod:")


def test_a_filter_for_another_calibration_is_noted():
    found = requested("stoch_simul; a = 0.9; stoch_simul(hp_filter=1600);")
    assert found.filter is None and "later calibration" in found.notes[0]


def test_a_shock_counts_in_its_first_group_alone():
    found = requested("shock_groups; one = e w; two = u e; end;")
    assert found.shock_groups == {"default": {"one": ("e",), "two": ("u",)}}
    assert "'w' is not declared" in found.notes[0] and "earlier group has e" in found.notes[1]
