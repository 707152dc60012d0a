from . import lifecycle as lifecycle
from .dsge.fit import Fit as Fit
from .dsge.likelihood import Likelihood as Likelihood
from .dsge.loading import load_data as load_data
from .dsge.loading import load_model as load_model
from .dsge.matching import matching_problem as matching_problem
from .dsge.model import Model as Model
from .dsge.solution import Solution as Solution
from .errors import DsgesensError as DsgesensError
from .errors import DsgesensWarning as DsgesensWarning
from .estimation.likelihoods.problem import LikelihoodProblem as LikelihoodProblem
from .estimation.moments.bootstrap import bootstrap_covariance as bootstrap_covariance
from .estimation.moments.problem import MomentFit as MomentFit
from .estimation.moments.problem import MomentProblem as MomentProblem
from .estimation.sampling.draws import load_posterior as load_posterior
from .estimation.sampling.draws import save_posterior as save_posterior
from .fitting import estimate as estimate
from .fitting import load_fit as load_fit
from .lifecycle.age_profiles.first_stage import age_effects as age_effects
from .lifecycle.age_profiles.problem import AgeProfileProblem as AgeProfileProblem
from .lifecycle.pseudo_terminal.problem import PseudoTerminalProblem as PseudoTerminalProblem
from .outputs.computing import results as results
from .outputs.result import Results as Results
from .readers.data.papers import paper_data as paper_data
from .sampling import sample as sample
from .sensitivity.audit import Audit as Audit
from .sensitivity.auditing import audit as audit
from .sensitivity.auditing import audit_jacobians as audit_jacobians
from .sensitivity.monte_carlo.experiment import montecarlo as montecarlo
from .sensitivity.sampled.comparison import Comparison as Comparison
from .sensitivity.sampled.comparison import compare as compare
from .sensitivity.sampled.posterior_sensitivity import (
    posterior_sensitivity as posterior_sensitivity,
)

__version__: str
