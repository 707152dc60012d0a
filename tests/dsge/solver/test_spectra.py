"""Moments after a filter, against closed forms, adaptive quadrature and Dynare."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import dsgesens as ds
from dsgesens.dsge.solver.spectra import filtered_variances
from dsgesens.numerics.filters import BandPass, HodrickPrescott

HP, CYCLE, ALL = HodrickPrescott(1600), BandPass(6, 32), BandPass(2, math.inf)


def variances(model, filter, lags=0):
    return filtered_variances(model.solve()._point, np.arange(len(model.variables)), filter, lags)


@pytest.fixture
def process(load):
    """Of equations with one shock, e, each with its variable on the left."""

    def build(*equations):
        names = " ".join(each.split()[0] for each in equations)
        model = f"model(linear); {'; '.join(equations)}; end;"
        return load(f"var {names}; varexo e; {model} shocks; var e = 1; end;")

    return build


def integral(spectrum, filter, lag=0):
    def hp(w):
        return 1 / (1 + 1 / (16 * filter.smoothing * math.sin(w / 2) ** 4))

    def integrand(w):
        return (hp(w) ** 2 if hasattr(filter, "smoothing") else 1) * spectrum(w) * math.cos(lag * w)

    return quad(integrand, *filter.support, epsabs=1e-13, epsrel=1e-11, limit=500)[0] / math.pi


@pytest.mark.parametrize("rho", [0, 0.5, -0.99, 0.999, 0.99999])
@pytest.mark.parametrize("band", [CYCLE, BandPass(2.5, 3), BandPass(8, 1e6)], ids=str)
def test_autoregression_in_a_band(process, rho, band):
    low, high = ((1 + rho) / (1 - rho) * math.tan(w / 2) for w in band.support)
    expected = 2 / math.pi * math.atan((high - low) / (1 + high * low)) / (1 - rho**2)
    found = variances(process(f"y = {rho}*y(-1) + e"), band)
    assert found.item() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("modulus", [0.9, 0.999, 0.99999])
def test_a_sharp_peak_is_not_missed(process, modulus):
    a, b = 2 * modulus * math.cos(0.5), -(modulus**2)
    model = process(f"y = {a}*y(-1) + {b}*y(-2) + e")
    expected = (1 - b) / (1 + b) / ((1 - b) ** 2 - a**2)
    assert variances(model, ALL, 1).ravel() == pytest.approx(
        [expected, expected * a / (1 - b)], rel=1e-9
    )
    bands = BandPass(2, 6), BandPass(6, 4 * math.pi), BandPass(4 * math.pi, math.inf)
    assert sum(variances(model, band).item() for band in bands) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "filter", [HP, HodrickPrescott(6.25), HodrickPrescott(4e5), CYCLE], ids=str
)
@pytest.mark.parametrize("rho", [0.9, 1])
def test_repeated_roots_and_orders_of_integration(process, filter, rho):
    causes = ["e", "x0", "x1", "x2", "x3"]
    model = process(*(f"x{k} = {rho}*x{k}(-1) + {cause}" for k, cause in enumerate(causes)))
    found = variances(model, filter, 3)[:, :, 0]
    for order in range(1, 6):
        if order == 5 and rho == 1 and filter != CYCLE:
            assert np.isnan(found[:, 4]).all()
            continue

        def spectrum(w, order=order):
            return ((1 - rho) ** 2 + 4 * rho * math.sin(w / 2) ** 2) ** -order

        expected = [integral(spectrum, filter, lag) for lag in range(4)]
        assert found[:, order - 1] == pytest.approx(expected, abs=1e-10 * expected[0])


@pytest.mark.parametrize(
    ("filter", "infinite"),
    [
        (HP, "season flip both"),
        (CYCLE, ""),
        (BandPass(3, 5), "season both"),
        (BandPass(4, 32), "season both"),
        (BandPass(2, 3), "flip"),
        (BandPass(8, math.inf), "walk both"),
        (ALL, "walk season flip both"),
    ],
    ids=str,
)
def test_only_a_unit_root_that_passes_leaves_no_variance(process, filter, infinite):
    model = process(
        "walk = walk(-1) + e",
        "season = -season(-2) + e",
        "flip = -flip(-1) + e",
        "both = 1e-9*walk + 1e-9*season",
        "noise = season + season(-2) + walk - walk(-1) - flip - flip(-1)",
    )
    found = dict(zip(model.variables, variances(model, filter).ravel(), strict=True))
    assert [name for name, x in found.items() if np.isnan(x)] == infinite.split()
    assert found["noise"] == pytest.approx(filter.noise_share(), rel=1e-10)


def test_long_lags_and_constants(process):
    twins = "x = 0.7*x(-1) + 0.3*e", "w = 0.7*w(-1) + 0.1*e"
    model = process("y = e + e(-60)", "zero = x - 3*w", *twins)
    found = variances(model, ALL, 70)[:, :, 0]
    assert found[:, 0] == pytest.approx([2, *[0] * 59, 1, *[0] * 10], abs=1e-12)
    assert not found[:, 1].any()


@pytest.mark.parametrize("lag", [0, 1, 40])
def test_white_noise(lag):
    low, high = 2 * math.pi / 32, 2 * math.pi / 6
    expected = (math.sin(lag * high) - math.sin(lag * low)) / lag if lag else high - low
    assert CYCLE.noise_share(lag) == pytest.approx(expected / math.pi, abs=1e-13)
    assert HP.noise_share(lag) == pytest.approx(integral(lambda w: 1, HP, lag), abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_all_frequencies_give_the_plain_moments_in_any_units(load, seed):
    random = np.random.default_rng(seed)
    matrix, units = random.normal(size=(6, 6)), 10.0 ** random.integers(-5, 6, 6)
    matrix *= 0.999 / np.abs(np.linalg.eigvals(matrix)).max() * units[:, None] / units
    sums = [" + ".join(f"{a}*x{j}(-1)" for j, a in enumerate(row)) for row in matrix]
    equations = "".join(f"x{i} = {sums[i]} + {units[i]}*{'eu'[i % 2]};" for i in range(6))
    shocks = "shocks; var e = 1; var u = 4; corr e, u = -0.5; end;"
    model = load(f"var x0 x1 x2 x3 x4 x5; varexo e u; model(linear); {equations} end; {shocks}")
    found, solution = variances(model, ALL, 2), model.solve()
    assert found[2].sum(axis=1) == pytest.approx(np.diag(solution.covariance(2)), rel=1e-8, abs=0)
    shares = 100 * found[0] / found[0].sum(axis=1, keepdims=True)
    assert shares == pytest.approx(solution.variance_decomposition().to_numpy(), rel=1e-9)


def cycle_share(model):
    found = variances(model, CYCLE)[0, model.variables.index("y")]
    return 100 * found[model.shocks.index("e_I")] / found.sum()


def test_smets_wouters_share_is_right_and_smooth(smets_wouters):
    assert cycle_share(smets_wouters) == pytest.approx(23.438671431485623, rel=1e-10)
    steps = np.linspace(-1e-5, 1e-5, 9)
    shares = [cycle_share(smets_wouters.with_parameters({"delta": 0.025 + h})) for h in steps]
    curve = np.polynomial.Polynomial.fit(steps, shares, 3)
    assert curve(steps) == pytest.approx(shares, rel=1e-11)
    assert curve.deriv()(0) == pytest.approx(211.72905165801242, rel=1e-5)


# Dynare 5.3's sd, autocorrelation and share of e. A band's edges fall between the points of its
# grid, here 16,384, which leaves it four digits.
@pytest.mark.parametrize(
    ("filter", "tolerance", "expected"),
    [
        (
            HP,
            1e-10,
            [
                [0.967395157233, 1.04053985118, 1.40867301615, 0.891530258505],
                [0.773710203419, 0.694369280045, 0.799727283498, 0.0805209600902],
                [100, 18.2233398366, 54.8037448625, 37.1094331561],
            ],
        ),
        (
            BandPass(8, 32),
            1e-3,
            [
                [0.883816072943, 0.898273630341, 1.28080487635, 0.503581166672],
                [0.872813068131, 0.912852576563, 0.922706491915, 0.871869477344],
                [100, 18.5569313113, 59.5803480516, 60.225546184],
            ],
        ),
    ],
)
def test_against_dynare_with_a_unit_root_and_correlated_shocks(load, filter, tolerance, expected):
    model = load("""
        var y c level pi; varexo e u;
        model(linear);
        y = 1.3*y(-1) - 0.6*y(-2) + e;
        c = 0.9*c(-1) + 0.3*y - u;
        pi = 0.5*pi(+1) + 0.2*y + u;
        level = level(-1) + pi;
        end;
        shocks; var e; stderr 0.5; var u; stderr 0.8; corr e, u = 0.4; end;""")
    now, before = variances(model, filter, 1)
    total = now.sum(axis=1)
    found = np.array([total**0.5, before.sum(axis=1) / total, 100 * now[:, 0] / total])
    assert found == pytest.approx(np.array(expected), rel=tolerance)


@pytest.mark.parametrize("ends", [(32, 6), (1, 8), (6, 6), (math.nan, 8)])
def test_a_band_needs_two_lengths_in_order(ends):
    with pytest.raises(ds.DsgesensError, match="as from 6 to 32"):
        BandPass(*ends)
