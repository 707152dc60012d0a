import warnings

import numpy as np
import pytest

import dsgesens as ds
from dsgesens.report import html_export

# `a` is also an English word, `twin` cannot be told from `b`, and `idle` does nothing.
AWKWARD = r"""
var y x;
varexo e $\varepsilon$ (long_name='costs $5 and $6') u;
parameters a $\rho_{y}^{*}$ (long_name='<script>window.ran = 1</script>')
           b $\input{secret}$ (long_name='=1+1 & 50% | \bad{ #1 _x_ ~^')
           c $\bar{\beta$ (long_name='</script><img src=x onerror=alert(1)>')
           twin $\frac{\tau}{2}$ (long_name='Élasticité, θ, 消費')
           idle $\mathcal{I}$;
a = 0.6; b = 0.5; c = 0.3; twin = 1; idle = 0;
model(linear);
y = a*y(-1) + b*twin*x + e + 0*idle;
x = c*x(-1) + (a - c)*y(-1)/4 + u;
end;
shocks; var e; stderr 0.5; var u; stderr 1; end;
varobs y x;
estimated_params; a, 0.6, 0, 0.7; b, 0.5; stderr e, 0.5; end;
"""
HOSTILE_NAMES = ["=cmd|' /C calc'!A0", "<b>$x$</b>", r"\end{document} 100%", "@a;-b", "[x](y)*"]


@pytest.fixture(scope="session")
def awkward_fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("private folder") / "awkward_$1.mod"
    path.write_text(AWKWARD, "utf-8")
    model = ds.load_model(path)
    return ds.estimate(model, model.solve().simulate(120, seed=1))


@pytest.fixture(scope="session")
def awkward(awkward_fit):
    return ds.audit(awkward_fit, ["c", "twin", "idle"])


@pytest.fixture(scope="session")
def from_jacobians():
    """An audit with these names, from random derivatives."""

    def audit(estimated, calibrated):
        generator, count = np.random.default_rng(0), len(estimated) + len(calibrated) + 10
        G, D = (generator.normal(size=(count, len(names))) for names in (estimated, calibrated))
        D += G[:, :1]
        values = [dict.fromkeys(names, 1.5) for names in (estimated, calibrated)]
        with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
            return ds.audit_jacobians(G, D, np.eye(count), *values)

    return audit


@pytest.fixture(scope="session")
def hostile(from_jacobians):
    return from_jacobians(HOSTILE_NAMES[:3], HOSTILE_NAMES[3:])


@pytest.fixture
def undrawn(monkeypatch):
    """Figures take most of the time, and the text does not depend on them."""
    blank = {"source": "", "width": 1, "height": 1}
    monkeypatch.setattr(html_export, "_image", lambda picture: blank)
