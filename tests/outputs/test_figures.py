"""The figures show the numbers of their tables, however awkward those are."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import dsgesens as ds
from dsgesens.dsge.model_pages import MEASUREMENT
from dsgesens.outputs.result import Results
from dsgesens.outputs.tables import INITIAL, MEAN, UNCONDITIONAL, Tables
from dsgesens.report.names import Names

DATES = pd.period_range("1990Q1", periods=24, freq="Q")
SHOCKS = [f"_e{k}" for k in range(20)]  # Matplotlib hides such labels by default


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


def plotted(kind, *chosen, tex=None, long=None, others=(), **options):
    def plot(table):
        tables = Tables("m.mod", "mode", [], 0.9, **{kind: table}, **dict(others))
        results = Results(tables, lambda names: Names(names, tex, long), {})
        figures = results.plot(kind, *chosen, **options)
        figures[0].draw_without_rendering()
        return figures

    return plot


def banded(values, sd=1.0, index=None):
    value = pd.Series(values, index, dtype=float)
    return pd.DataFrame({"value": value, "sd": sd, "lower": value - sd, "upper": value + sd})


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return found.get_xydata()


def bars(ax):
    """By label, where each bar starts and ends."""
    corners = {p.get_label(): p.get_path().vertices.reshape(-1, 5, 2) for p in ax.patches}
    return {label: each[:, [0, 2], 1] for label, each in corners.items()}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_history_stacks_each_sign_apart_and_merges_the_least_shocks():
    parts = np.random.default_rng(0).normal(size=(24, 20)) * np.r_[[0.01] * 11, [1] * 9]
    table = pd.DataFrame(parts, DATES, SHOCKS).assign(**{INITIAL: -0.5, MEAN: 100.0})
    (figure,) = plotted("historical_decomposition")(pd.concat({"y": table}))
    (ax,) = figure.axes
    assert legend(figure) == [*SHOCKS[11:], "Other shocks", "Initial state", "Total"]
    assert len({patch.get_facecolor() for patch in ax.patches}) == 11
    expected = np.column_stack([parts[:, 11:], parts[:, :11].sum(1), table[INITIAL]])
    ends = np.array(list(bars(ax).values()))
    assert pytest.approx(expected) == np.diff(ends)[..., 0].T
    assert ends.max((0, 2)) == pytest.approx(expected.clip(min=0).sum(1))
    assert ends.min((0, 2)) == pytest.approx(expected.clip(max=0).sum(1))
    x, total = line(ax, "Total").T
    assert x == pytest.approx(1990 + np.arange(24) / 4)
    assert total == pytest.approx(parts.sum(1) - 0.5)


def test_a_shock_keeps_its_colour_where_another_has_no_part():
    table = pd.DataFrame({"e": 1.0, "u": 2.0, MEAN: 0.0}, DATES)
    figures = plotted("historical_decomposition")(pd.concat({"y": table, "x": table.assign(e=0.0)}))
    first, second = ({p.get_label(): p.get_facecolor() for p in f.axes[0].patches} for f in figures)
    assert second == {"u": first["u"]}


def test_shares_keep_a_shock_that_matters_to_one_variable_alone():
    table = pd.DataFrame(0.0, list("abcd"), [*SHOCKS, MEASUREMENT])
    table.iloc[:2, :10], table.loc["d"] = 10.0, np.nan
    table.loc["c", ["_e19", MEASUREMENT]] = 60.0, 40.0
    (figure,) = plotted("variance_decomposition")(pd.concat({UNCONDITIONAL: table}))
    found = [bars(ax) for ax in figure.axes]
    assert [list(found[2][name][0]) for name in ("_e19", "Measurement error")] == [
        [0, 60],
        [60, 100],
    ]
    assert [np.max(list(each.values())) for each in found] == [100, 100, 100, 0]


def test_shares_at_many_horizons_keep_the_first_and_the_unconditional():
    horizons = {h: pd.DataFrame({"e": [h], "u": [100.0 - h]}, ["y"]) for h in range(1, 41)}
    (figure,) = plotted("variance_decomposition")(
        pd.concat(horizons | {UNCONDITIONAL: horizons[7]})
    )
    *finite, last = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert (finite[0], last) == ("1", "\u221e") and len(finite) < 8
    assert list(bars(figure.axes[0])["e"][:, 1]) == [*map(int, finite), 7]


def test_responses_hide_rounding_noise_and_infinite_bands():
    decay = 0.5 ** np.arange(6)
    paths = {"y": banded(decay), "noise": banded(1e-17 * decay, 1e-17)}
    paths |= {"small": banded(1e-6 * decay, np.nan), "wide": banded(decay, np.inf)}
    table = pd.concat({"e": pd.concat(paths | {"noise": paths["y"]}), "u": pd.concat(paths)})
    (figure,) = plotted("irfs", shocks="u")(table)
    assert [len(ax.collections) for ax in figure.axes] == [1, 0, 0, 0]
    _, noise, small, wide = figure.axes
    assert not line(noise, "Response")[:, 1].any() and list(noise.get_yticks()) == [0]
    assert line(small, "Response")[:, 1] == pytest.approx(1e-6 * decay)
    assert small.yaxis.get_offset_text().get_text() == "$\\times10^{\u22127}$"
    assert [float(t.get_text()) for t in small.get_yticklabels()[1:]] == pytest.approx(
        1e7 * small.get_yticks()[1:]
    )
    assert [text.get_text() for text in wide.texts] == ["Infinite band"] and not small.texts
    assert 1 <= wide.get_ylim()[1] < 1.2


def test_pages_are_filled_alike_and_titles_are_text():
    names = [f"v{k}" for k in range(13)]
    long = {"v0": "costs $5 and $6", "v1": "same", "v2": "same", "v3": "much too long " * 9}
    table = pd.concat(dict.fromkeys(names, banded(np.arange(24), index=DATES)))
    figures = plotted("shocks", tex={"v3": r"\pi", "v4": r"\bad{"}, long=long)(table)
    assert [len(figure.axes) for figure in figures] == [8, 5]
    titles = [ax.get_title() for figure in figures for ax in figure.axes]
    assert titles == [r"costs \$5 and \$6", "v1", "v2", r"$\pi$", *names[4:]]


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (DATES, "1990"),
        (DATES[:5], "1990Q1"),
        (pd.period_range("2001-01", periods=60, freq="M"), "2001"),
        (pd.period_range("1950", periods=60, freq="Y"), "1960"),
        (pd.RangeIndex(1, 4), "1"),
    ],
)
def test_axes_show_dates(index, first):
    (ax,) = plotted("shocks")(pd.concat({"e": banded(0.0, index=index)}))[0].axes
    low, high = ax.get_xlim()
    shown = [t.get_text() for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    assert shown[0] == first and 2 <= len(shown) <= 7


def test_a_fan_opens_from_the_smoothed_band_and_not_from_a_noisy_or_missing_datum():
    data = pd.DataFrame({"y": np.arange(24.0), "gappy": np.r_[np.ones(23), np.nan]}, DATES)
    past, ahead = banded(5.0, index=DATES), banded(7.0, 2.0, DATES[-4:] + 4)
    ahead = ahead.assign(inner_lower=6.5, inner_upper=7.5)
    names = ["y", "gappy", "hidden"]
    others = {"data": data, "smoothed": pd.concat(dict.fromkeys(names, past))}
    (figure,) = plotted("forecasts", others=others)(pd.concat(dict.fromkeys(names, ahead)))
    for ax in figure.axes:
        assert line(ax, "Forecast")[:2].tolist() == [[1995.75, 5], [1996, 7]]
        outline = {*map(tuple, ax.collections[0].get_paths()[0].vertices)}
        assert {(1995.75, 4), (1995.75, 6), (1996, 5), (1996, 9)} <= outline
    assert line(figure.axes[0], "Data")[-1].tolist() == [1995.75, 23]
    assert set(legend(figure)) == {"Data", "Smoothed", "Forecast", "90% band", "50% band"}


def test_slices_are_measured_from_the_mode_and_mark_what_has_no_likelihood():
    x = pd.Index([0.0, 1.0, 2.0, 3.0], name="x")
    curves = {"loglikelihood": [-7, -5, -4, np.nan], "logposterior": [-12, -9, -10, -np.inf]}
    others = {"parameters": banded([1.0], index=["a"])}
    (figure,) = plotted("slices", others=others)(pd.concat({"a": pd.DataFrame(curves, x)}))
    (ax,) = figure.axes
    assert list(line(ax, "Log-likelihood")[:3, 1]) == [-2, 0, 1]
    assert list(line(ax, "Log-posterior")[:3, 1]) == [-3, 0, -1]
    assert list(line(ax, "No likelihood")[:, 0]) == [3]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("irf", {}, "kind must be one of"),
        ("irfs", {"names": "outptu"}, "Did you mean 'output'"),
        ("irfs", {"shocks": ["e_rr"]}, "Did you mean 'e_r'"),
        ("irfs", {"names": []}, "nothing to draw"),
        ("smoothed", {}, "needs data"),
    ],
)
def test_plot_names_a_mistake(kind, options, message):
    irfs = pd.concat({"e_r": pd.concat({"output": banded([1, 0])})})
    with pytest.raises(ds.DsgesensError, match=message):
        Results(Tables("m.mod", "model", [], 0.9, irfs=irfs), Names, {}).plot(kind, **options)
