import warnings
from itertools import combinations, pairwise

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import dsgesens as ds
from dsgesens.report.names import Names
from dsgesens.sensitivity.pages.check_sections import check_section

LABELS = {r"$\rho_{y}^{*}$": "a", "b": "b", r"$\mathrm{sd} ( \varepsilon )$": "SE_e"}


@pytest.fixture
def ax():
    return Figure().subplots()


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def bars(ax):
    rows = [LABELS[label] for label in labels(ax.yaxis)]
    return {rows[round(bar.get_center()[1])]: bar.get_width() for bar in ax.patches}


def cells(ax):
    return ax.collections[0].get_array().filled(np.nan)


def test_gains_are_the_audits_and_only_rescued_ones_are_hatched(awkward, ax):
    assert awkward.plot_gains(ax=ax) is ax
    assert bars(ax) == awkward.gains().to_dict()
    assert [bool(bar.get_hatch()) for bar in ax.patches] == [True, False, False]
    assert bars(awkward.plot_gains(ax=Figure().subplots(), top=1)) == {"b": 100}


@pytest.mark.parametrize("method", ["gains", "sensitivity"])
def test_a_measure_that_needs_it_is_drawn_with_a_value_held(awkward_fit, awkward, ax, method):
    getattr(awkward, f"plot_{method}")("c", ax)
    held = ds.audit(awkward_fit, ["c"])
    table = held.gains("each") if method == "gains" else held.exact_sensitivity("sd")
    assert bars(ax) == pytest.approx(table["c"].to_dict())
    assert np.isnan(awkward.gains("each").loc["b", "c"])


def test_an_undefined_measure_has_a_word_and_no_bar(awkward, ax):
    awkward.plot_sensitivity("twin", ax, scale="sd")
    assert not ax.patches and [text.get_text() for text in ax.texts] == ["undefined"] * 3


def test_the_scale_falls_back_to_one_that_is_defined(awkward, ax):
    awkward.plot_sensitivity("twin", ax)
    assert ax.get_xlabel() == "Elasticity" and bars(ax)["b"] == pytest.approx(-1)


@pytest.mark.parametrize("scale", ["elasticity", "raw"])
def test_heat_map(awkward, ax, scale):
    awkward.plot_sensitivity(ax=ax, scale=scale)
    rows = [LABELS[label] for label in labels(ax.yaxis)]
    np.testing.assert_array_equal(cells(ax), awkward.exact_sensitivity(scale).loc[rows])
    assert labels(ax.xaxis) == ["c", r"$\frac{\tau}{2}$", r"$\mathcal{I}$"]


def test_conditional_correlations_lie_below_the_diagonal(from_jacobians, ax):
    audit = from_jacobians(list("abcd"), list("ef"))
    shown = cells(audit.plot_correlations(ax))
    for kind, part in [
        ("conditional", np.tril_indices(6, -1)),
        ("marginal", np.triu_indices(6, 1)),
    ]:
        wanted = audit.correlations(kind).to_numpy()[part]
        np.testing.assert_array_equal(shown[part], np.where(abs(wanted) < 0.1, 0, wanted))
    assert ax.yaxis_inverted()


def test_the_network_is_iskrevs(smets_wouters, ax):
    audit = ds.audit(smets_wouters, ["delta", "lambda_w", "g_y"], periods=156)
    audit.plot_network("lambda_w", ax, kind="conditional")
    linked = {t.get_text().split("$")[1] for t in ax.texts if "(" in t.get_text()}
    assert linked >= {r"\xi_{w}", r"\mu_{w}", r"\sigma_{l}", r"\rho_{w}", r"\sigma_{w}"}
    assert len(linked) == (audit.correlations("conditional")["lambda_w"].abs() >= 0.4).sum() - 1


def test_response_bands_match_the_closed_form(load, ax):
    model = load(
        """var y; varexo e; parameters rho k; rho = 0.8; k = 2;
        model(linear); y = rho*y(-1) + k*e; end; shocks; var e; stderr 1; end; varobs y;
        estimated_params; rho, 0.8; end;"""
    )
    audit, h = ds.audit(model, periods=100), np.arange(6)
    path, slope = 2 * 0.8**h, 2 * h * 0.8 ** (h - 1.0)
    usual = slope * audit.standard_deviations()["rho"]
    total = 0.8**h + slope * audit.sensitivity().loc["rho", "k"]
    free = audit.standard_deviations(unrestricted=True)["k"]
    for given, sd in [({"sd": {"k": 0.3}}, 0.3), ({}, free)]:
        ax.clear()
        audit.plot_irf("e", "y", ax, periods=6, **given)
        np.testing.assert_allclose(ax.lines[0].get_ydata(), path)
        for band, wanted in zip(ax.collections, [np.hypot(usual, sd * total), usual], strict=True):
            x, y = band.get_paths()[0].vertices.T
            tops = [y[x == period].max() for period in h]
            np.testing.assert_allclose(tops, path + 1.959964 * wanted, rtol=1e-6)


@pytest.mark.parametrize("plot", ["plot_gains", "plot_correlations"])
def test_labels_stay_apart_and_legible_with_45_parameters(plot):
    import matplotlib.pyplot as plt

    model = ds.load_model("news_shocks")
    audit = ds.audit(model, periods=40)
    ax = getattr(audit, plot)()
    plt.close(ax.figure)
    FigureCanvasAgg(ax.figure)
    ax.figure.draw_without_rendering()
    for axis in (ax.xaxis, ax.yaxis):
        shown = [label for label in axis.get_ticklabels() if label.get_text()]
        boxes = [label.get_window_extent().padded(-0.5) for label in shown]
        assert not any(first.overlaps(second) for first, second in pairwise(boxes))
        assert min(label.get_fontsize() for label in shown) >= 7


def test_names_are_not_read_as_mathematics_and_no_setting_changes(hostile, ax):
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams)
        hostile.plot_gains(hostile.calibrated[0], ax)
        assert dict(matplotlib.rcParams) == before
    shown = [*ax.get_yticklabels(), ax.title]
    assert not any(text.get_usetex() for text in shown)
    assert r"<b>\$x\$</b>" in labels(ax.yaxis)


def test_a_comparison_is_drawn_from_its_plain_values():
    row = {"estimated": "a$b$", "calibrated": "c", "fisher": 1.0, "with_prior": None}
    row |= {"sampled": 2.0, "mcse": 0.1, "fisher_differs": True}
    results = {"gain": [row], "sensitivity_sd": [row], "verdict": "Far off."}
    section, figure = check_section("comparison", [], results, Names()), Figure()
    section.blocks[0].draw(figure)
    assert [ax.texts[0].get_text() for ax in figure.axes] == [r"a\$b\$", r"a\$b\$ by c"]
    assert section.findings == ["Far off."]


@pytest.mark.parametrize("length", [1, 6, 30])
def test_the_legends_of_a_verification_cover_no_panel_and_no_other_legend(length):
    estimated = [letter * length for letter in "abcd"]
    slopes = dict(zip(estimated, [1, -1, 0.5, -0.5], strict=True))
    problem = ds.MomentProblem(
        lambda p: [p[name] - slope * (p["x"] + p["y"] + p["z"]) for name, slope in slopes.items()],
        np.zeros(4),
        dict.fromkeys([*estimated, "x", "y", "z"], 1.0),
        estimated,
        covariance=np.eye(4),
    )
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        results = ds.audit(ds.estimate(problem)).verify(workers=1, refine=0).to_dict()
    figure = Figure(layout="constrained")
    FigureCanvasAgg(figure)
    check_section("verification", [], results, Names()).blocks[0].draw(figure)
    figure.draw_without_rendering()
    legends = [ax.get_legend() for ax in figure.axes]
    assert [len(legend.get_texts()) for legend in legends] == [4, 4, 4]
    boxes = [each.get_window_extent().padded(-0.5) for each in [*legends, *figure.axes]]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_long_names_are_cut_unless_that_confuses_them(from_jacobians, ax):
    alike = [f"{'x' * 20}{middle}{'x' * 20}" for middle in "ab"]
    from_jacobians([*alike, "y" * 50], ["c"]).plot_gains(ax=ax)
    assert set(labels(ax.yaxis)) == {*alike, "y" * 16 + "\u2026" + "y" * 15}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda audit, ax: audit.plot_gains("twine"), "Did you mean 'twin'?"),
        (lambda audit, ax: audit.plot_gains(ax), "Pass axes as ax="),
        (lambda audit, ax: audit.plot_gains(ax=ax.figure), "one Matplotlib Axes"),
        (lambda audit, ax: audit.plot_sensitivity("a"), "not a calibrated parameter"),
        (lambda audit, ax: audit.plot_sensitivity(scale="log"), "scale must be one of"),
        (lambda audit, ax: audit.plot_network("a", threshold=0), "threshold must be above 0"),
        (lambda audit, ax: audit.plot_irf("y", "e"), "'y' is not a shock"),
    ],
)
def test_bad_requests(awkward, ax, call, message):
    with pytest.raises(ds.DsgesensError, match=message):
        call(awkward, ax)
