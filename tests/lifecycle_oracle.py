"""The Gourinchas-Parker model in plain NumPy: straight lines, dense grids and no shared code."""

import numpy as np
from scipy.stats import norm

AGES = np.arange(26.0, 66.0)
INCOME = [2.056916e-8, -4.411685e-6, 3.63424e-4, -0.0148947, 0.3264338, 6.8013936]
FAMILY = [2.978955e-9, -7.911088e-7, 8.515521e-5, -0.004774219, 0.13964975, 0]
PUBLISHED = {"beta": 0.944, "rho": 1.86, "gamma0": 0.0015, "gamma1": 0.071, "r": 0.0344}
PUBLISHED |= {"sigma_n": 0.0212, "sigma_u": 0.044, "p": 0.00302}
PUBLISHED |= {"omega": np.exp(-2.794), "sigma_omega": 1.784, "income_trend": 0, "family_trend": 0}
DENSE = np.concatenate([[0], np.geomspace(1e-6, 0.05, 200), np.geomspace(0.051, 1000, 800)])


def authors_grid():
    points = [0.0]
    for remaining in range(299, 0, -1):
        points.append(points[-1] + (15 - points[-1]) / remaining**1.1)
    return np.array(points)


def interpolate(x, cash, consumption):
    slope = (consumption[-1] - consumption[-2]) / (cash[-1] - cash[-2])
    return np.interp(x, cash, consumption) + slope * np.maximum(x - cash[-1], 0)


def normal(count, reach):
    z = np.linspace(-reach, reach, count)
    return z, norm.pdf(z) / norm.pdf(z).sum()


class Oracle:
    def __init__(self, changes, convention, assets):
        self.changes, self.published, self.assets = changes, convention == "published", assets
        self.v = v = PUBLISHED | changes
        power = 1 if self.published else 0.5
        self.sd_n, self.sd_u = v["sigma_n"] ** power, v["sigma_u"] ** power
        self.log_income = np.polyval(INCOME, AGES) - np.log(1000) + v["income_trend"] * (AGES - 26)
        family = np.polyval(FAMILY, AGES) + v["family_trend"] * AGES
        self.growth, self.gross = np.exp(np.diff(self.log_income + family)), 1 + v["r"]
        # What marginal utility grows by
        self.felt = np.exp(np.diff(self.log_income)) if convention == "original" else self.growth
        self.convention = convention

    def rules(self):
        v, a, gross = self.v, self.assets, self.gross
        z, w = np.polynomial.hermite.hermgauss(5)
        z, w = z * np.sqrt(2), w / np.sqrt(np.pi)
        n, u = (np.exp(sd * z - self.published * sd**2 / 2) for sd in (self.sd_n, self.sd_u))
        u, chances = np.append(u, 0), np.append(w * (1 - v["p"]), v["p"])
        u, chances = u[chances > 0], chances[chances > 0]
        retired = v["gamma0"] + v["gamma1"] * gross * (a - a[0])
        c = (v["beta"] * gross) ** (-1 / v["rho"]) * retired
        rules = [(np.append(a[0], a + c), np.append(0, c))]
        for growth, felt in zip(self.growth[::-1], self.felt[::-1], strict=True):
            shock = n[:, None, None]
            later = felt * shock * interpolate(gross * a / (growth * shock) + u[:, None], *rules[0])
            with np.errstate(divide="ignore"):
                marginal = np.einsum("i,j,ijk", w, chances, later ** -v["rho"])
            c = (v["beta"] * gross * marginal) ** (-1 / v["rho"])
            rules.insert(0, (np.append(a[0], a + c), np.append(0, c)))
        return rules

    def means(self, nodes=2500):
        """Log consumption and assets, from the shares of households and of permanent income."""
        v, top = self.v, np.log1p(1e7 / 0.3)
        grid = 0.3 * np.expm1(np.linspace(0, top, nodes))

        def onto_grid(x, masses):
            x = np.clip(x, 0, grid[-1]).ravel()
            i = np.minimum((np.log1p(x / 0.3) / top * (nodes - 1)).astype(int), nodes - 2)
            up, masses = (x - grid[i]) / (grid[i + 1] - grid[i]), masses.ravel()
            return np.bincount(i, masses * (1 - up), nodes) + np.bincount(i + 1, masses * up, nodes)

        z, w = normal(4001, 8)
        people = onto_grid(v["omega"] * np.exp(v["sigma_omega"] * z), w)
        z, w = normal(61 if self.sd_u else 2, 5)
        cash, chances = grid + np.append(np.exp(self.sd_u * z), 0)[:, None], w[:, None]
        every = np.append(w * (1 - v["p"]), v["p"])[:, None]
        z, w = normal(13, 5.5)
        n, w = np.exp(self.sd_n * z)[:, None], w[:, None]
        income, log_c, assets = people * (w * n).sum(), [], []
        for t, rule in enumerate(self.rules()):
            c = interpolate(cash, *rule)
            log_c.append((chances * people * np.log(c[:-1])).sum())
            assets.append((every * income * (cash - c)).sum())
            if t < len(self.growth):
                wealth = self.gross * grid / (self.growth[t] * n)
                people = onto_grid(wealth, w * onto_grid(cash - c, every * people))
                income = onto_grid(wealth, w * n * onto_grid(cash - c, every * income))
        return log_c + self.log_income, assets * np.exp(self.log_income)

    def assets_without_risk(self):
        v, changes = self.v, self.changes | {"sigma_n": 0, "sigma_u": 0, "p": 0}
        if not self.published:
            ratio = v["beta"] ** (1 / v["rho"]) * self.gross ** (1 / v["rho"] - 1)
            changes["gamma1"] = (1 - ratio) / (1 - ratio**23) if ratio != 1 else 1 / 23
        z, w = normal(4001, 8)
        wealth, assets = v["omega"] * np.exp(v["sigma_omega"] * z), []
        rules = Oracle(changes, self.convention, np.linspace(-5, 15, 1000)).rules()
        for rule, growth in zip(rules, [*self.growth, 1], strict=True):
            saved = wealth + 1 - interpolate(wealth + 1, *rule)
            assets.append(w @ saved)
            wealth = self.gross * saved / growth
        return assets * np.exp(self.log_income)
