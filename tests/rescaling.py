"""Small models, written out in any units: of variables, shocks, equations and parameters."""

import re
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Scalable:
    """In other units, a name's value is its own times its factor."""

    equations: str
    shocks: dict  # standard deviations, of shocks and of observables' measurement errors
    parameters: dict
    observables: str
    estimated: dict  # start, lower and upper bound; or start, and a normal prior's sd
    levels: dict = field(default_factory=dict)  # initval
    formulas: str = ""  # steady_state_model
    linear: bool = True

    @property
    def variables(self):
        names = dict.fromkeys(re.findall(r"\b[a-z]\w*", self.equations))
        return [n for n in names if n not in (*self.exogenous, *self.parameters, "exp", "log")]

    @property
    def exogenous(self):
        return [name for name in self.shocks if name not in self.observables.split()]

    def factors(self, seed):
        """From 1e-9 to 1e9, half of them at an end. Equations are named by their numbers."""
        names = [*self.variables, *self.exogenous, *self.parameters, *range(len(self.variables))]
        powers = np.random.default_rng(seed).uniform(-18, 18, len(names)).clip(-9, 9)
        found = dict(zip(names, (10 ** (powers * (seed is not None))).tolist(), strict=True))
        found |= {f"SE_{name}": found[name] for name in self.exogenous}
        return found | {f"SE_EOBS_{name}": found[name] for name in self.observables.split()}

    def text(self, factors):
        def scaled(expression):
            def term(match):
                return f"({match[0]}/{factors[match[1]]!r})" if match[1] in factors else match[0]

            return re.sub(r"\b([a-z]\w*)(\([+-]\d+\))?", term, expression)

        def sides(lines):
            return [line.split("=") for line in lines.split(";")[:-1]]

        lines = [f"var {' '.join(self.variables)}; varexo {' '.join(self.exogenous)};"]
        lines += [f"parameters {n}; {n} = {x * factors[n]!r};" for n, x in self.parameters.items()]
        lines.append("model(linear);" if self.linear else "model;")
        for k, (left, right) in enumerate(sides(self.equations)):
            lines.append(f"{factors[k]!r}*({scaled(left)}) = {factors[k]!r}*({scaled(right)});")
        lines.append("end; steady_state_model;" if self.formulas else "end; initval;")
        for name, formula in sides(self.formulas):
            lines.append(f"{name} = {factors[name.strip()]!r}*({scaled(formula)});")
        lines += [f"{name} = {x * factors[name]!r};" for name, x in self.levels.items()]
        lines.append(f"end; varobs {self.observables}; shocks;")
        lines += [f"var {name}; stderr {x * factors[name]!r};" for name, x in self.shocks.items()]
        lines.append("end; estimated_params;")
        for name, numbers in self.estimated.items():
            fields = [repr(x * factors[name]) for x in numbers]
            prior = ["normal_pdf"] if len(numbers) == 2 else []
            label = f"stderr {name}" if name in self.shocks else name
            lines.append(", ".join([label, *prior, *fields]) + ";")
        return "\n".join([*lines, "end;"])


_NEW_KEYNESIAN = """
    x = 0.6*x(+1) + 0.4*x(-1) - sigma*(r - pi(+1)) + g;
    pi = 0.99*pi(+1) + kappa*x + u;
    r = 0.6*r(-1) + 0.4*phi*pi + er;
    g = rho*g(-1) + eg; u = 0.5*u(-1) + eu + 0.5*eu(-2);
    rate = mean + 4*r;"""
_COMMON = {"sigma": 0.5, "kappa": 0.2, "phi": 1.7, "rho": 0.7, "mean": 2.0}
_SHOCKS = {"eg": 0.5, "eu": 0.2, "er": 0.3}
_ESTIMATED = {"rho": (0.6, 0, 0.99), "kappa": (0.25,), "mean": (1.5,), "eg": (0.4,)}
_GROWTH = """
    1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta); y = exp(z)*k(-1)^alpha;
    k = y + (1 - delta)*k(-1) - c - g; z = rho*z(-1) + ez; g = 0.5*g(-1) + eg;
    dy = log(y) - log(y(-1));"""
_ON_GROWTH = (
    {"ez": 0.01, "eg": 0.02, "c": 0.004},
    {"alpha": 0.3, "beta": 0.98, "delta": 0.05, "rho": 0.8},
    "dy c",
    {"rho": (0.75, 0.1), "alpha": (0.3, 0.05), "ez": (0.012, 0.003)},
)

MODELS = {
    "stationary": Scalable(
        _NEW_KEYNESIAN, _SHOCKS | {"x": 0.3}, _COMMON, "x pi rate", _ESTIMATED | {"x": (0.2, 0, 3)}
    ),
    "searched steady state": Scalable(
        _GROWTH, *_ON_GROWTH, levels={"k": 6, "c": 1, "y": 2, "z": 0.1}, linear=False
    ),
    "given steady state": Scalable(
        _GROWTH,
        *_ON_GROWTH,
        formulas="k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha)); y = k^alpha; c = y - delta*k;",
        linear=False,
    ),
    "observed unit roots": Scalable(
        _NEW_KEYNESIAN
        + """ p = p(-1) + pi; trend = trend(-1) + slope(-1) + et; slope = slope(-1) + es;
        y = trend + x; wage = p + trend + 0.5*x(-1);""",
        _SHOCKS | {"et": 0.3, "es": 0.05, "wage": 0.2},
        _COMMON,
        "y wage rate pi",
        _ESTIMATED,
    ),
    "unobserved unit roots": Scalable(
        _NEW_KEYNESIAN.replace("kappa*x", "kappa*(w - p)")
        + """ pi = p - p(-1); w = p + x; trend = 2*trend(-1) - trend(-2) + et;
        y = trend + x; dy = y - 2*y(-1) + y(-2);""",
        _SHOCKS | {"et": 0.3},
        _COMMON,
        "dy pi rate",
        _ESTIMATED,
    ),
    "triple unit root": Scalable(
        """y = 3*y(-1) - 3*y(-2) + y(-3) + e - theta*e(-1); price = beta*price(+1) + 0.1*y + v;
        v = rho*v(-1) + u;""",
        {"e": 0.01, "u": 0.5},
        {"theta": 0.4, "beta": 0.8, "rho": 0.6},
        "y price",
        {"theta": (0.3, -0.95, 0.95), "rho": (0.5, 0, 0.99), "u": (0.4, 0, 5)},
    ),
    "debt pins down inflation": Scalable(
        "pi(+1) = phi*pi; debt = gross*debt(-1) - pi + e; seen = pi + level;",
        {"e": 0.8, "seen": 0.2},
        {"phi": 0.5, "gross": 1.25, "level": 0.0},
        "seen",
        {"phi": (0.4, 0, 0.9), "level": (0.0,)},
    ),
}
