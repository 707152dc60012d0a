"""How much a model's estimates owe to its calibrated parameters.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsgesens.errors import DsgesensError, DsgesensWarning

if TYPE_CHECKING:
    from dsgesens import lifecycle
    from dsgesens.ages.first_stage import age_effects
    from dsgesens.ages.problem import AgeProfileProblem
    from dsgesens.auditing import audit
    from dsgesens.audits.of_jacobians import audit_jacobians
    from dsgesens.audits.result import Audit
    from dsgesens.data.papers import paper_data
    from dsgesens.dsge.fit import Fit
    from dsgesens.dsge.likelihood import Likelihood
    from dsgesens.dsge.loading import load_model
    from dsgesens.dsge.model import Model
    from dsgesens.dsge.observations import load_data
    from dsgesens.dsge.solution import Solution
    from dsgesens.estimating import estimate
    from dsgesens.experiments.running import montecarlo
    from dsgesens.moments.fit import MomentFit
    from dsgesens.moments.matching import matching_problem
    from dsgesens.moments.problem import MomentProblem
    from dsgesens.opening import load_fit
    from dsgesens.posterior.comparing import compare
    from dsgesens.posterior.comparison import Comparison
    from dsgesens.posterior.draws import load_posterior, save_posterior
    from dsgesens.posterior.sampled_sensitivity import posterior_sensitivity
    from dsgesens.posterior.sampling import sample
    from dsgesens.terminal.problem import PseudoTerminalProblem

__version__ = "0.1.0"
__all__ = [
    "AgeProfileProblem",
    "Audit",
    "Comparison",
    "DsgesensError",
    "DsgesensWarning",
    "Fit",
    "Likelihood",
    "Model",
    "MomentFit",
    "MomentProblem",
    "PseudoTerminalProblem",
    "Solution",
    "age_effects",
    "audit",
    "audit_jacobians",
    "compare",
    "estimate",
    "lifecycle",
    "load_data",
    "load_fit",
    "load_model",
    "load_posterior",
    "matching_problem",
    "montecarlo",
    "paper_data",
    "posterior_sensitivity",
    "sample",
    "save_posterior",
]

# Imported on first use, so that `dsgesens --help` does not wait for Numba.
_HOMES = {
    "AgeProfileProblem": "ages.problem",
    "Audit": "audits.result",
    "Comparison": "posterior.comparison",
    "Fit": "dsge.fit",
    "Likelihood": "dsge.likelihood",
    "Model": "dsge.model",
    "MomentFit": "moments.fit",
    "MomentProblem": "moments.problem",
    "PseudoTerminalProblem": "terminal.problem",
    "Solution": "dsge.solution",
    "age_effects": "ages.first_stage",
    "audit": "auditing",
    "audit_jacobians": "audits.of_jacobians",
    "compare": "posterior.comparing",
    "estimate": "estimating",
    "load_data": "dsge.observations",
    "load_fit": "opening",
    "load_model": "dsge.loading",
    "load_posterior": "posterior.draws",
    "matching_problem": "moments.matching",
    "montecarlo": "experiments.running",
    "paper_data": "data.papers",
    "posterior_sensitivity": "posterior.sampled_sensitivity",
    "sample": "posterior.sampling",
    "save_posterior": "posterior.draws",
}


def __getattr__(name: str) -> Any:
    if name == "lifecycle":
        return import_module("dsgesens.lifecycle")
    if name not in _HOMES:
        raise AttributeError(f"module 'dsgesens' has no attribute {name!r}")
    return getattr(import_module(f"dsgesens.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
