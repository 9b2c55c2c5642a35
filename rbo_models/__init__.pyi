# The public names. Each is imported when it is first used.

from . import cases, plots
from .acceptance.criterion import Acceptance
from .acceptance.life_table import LifeTable
from .acceptance.society import Society
from .algebra.equations.solve import solve_linear
from .algebra.expression import Expression
from .algebra.functions import cos, erf, erfc, exp, log, maximum, minimum, normal_cdf, sin, sqrt
from .algebra.variables import Design, Parameter, calendar_time, time
from .errors import ModelError, SolveError
from .lifecycle.causes import Cause, Obsolescence, Serviceability
from .lifecycle.life_cycle import LifeCycle, continuous_rate
from .lifecycle.lifetimes.ageing import Ageing
from .lifecycle.lifetimes.lifetime import Lifetime
from .lifecycle.lifetimes.shocks import Shocks
from .lifecycle.policies.condition import ConditionInspections
from .lifecycle.policies.policies import AgeReplacement, BlockReplacement, Inspections
from .maintenance.markov.deterioration import Deterioration
from .maintenance.plan import Plan
from .problem.problem import Problem
from .problem.result import Result
from .reliability.black_box.black_box import BlackBox
from .reliability.corrections.sampled import Sampled
from .reliability.corrections.sorm import SecondOrder
from .reliability.form.limit_state import LimitState
from .reliability.outcrossing.crossings import Crossings
from .reliability.risk.expectation import expectation
from .reliability.sampling.sampling import sample
from .reliability.systems.parallel import ParallelSystem
from .reliability.systems.series import SeriesSystem
from .report.page import write_report
from .stochastic.bounded_below import Frechet, Lognormal, Weibull
from .stochastic.continuous import Continuous
from .stochastic.correlation import correlated
from .stochastic.gamma_beta import Beta, Gamma
from .stochastic.location_scale import Exponential, Gumbel, GumbelMin, Normal, Rayleigh, Uniform
from .stochastic.processes import DifferentiableProcess, JumpProcess
from .stochastic.truncated import Truncated
from .stochastic.variable import RandomVariable
from .structures.frame import Frame
from .structures.truss import Truss
from .studies.compare import compare
from .studies.intervention_count import best_number_of_interventions
from .studies.study import Study
from .studies.sweep import sweep

__version__: str

__all__ = [
    "Acceptance",
    "AgeReplacement",
    "Ageing",
    "Beta",
    "BlackBox",
    "BlockReplacement",
    "Cause",
    "ConditionInspections",
    "Continuous",
    "Crossings",
    "Design",
    "Deterioration",
    "DifferentiableProcess",
    "Exponential",
    "Expression",
    "Frame",
    "Frechet",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "Inspections",
    "JumpProcess",
    "LifeCycle",
    "LifeTable",
    "Lifetime",
    "LimitState",
    "Lognormal",
    "ModelError",
    "Normal",
    "Obsolescence",
    "ParallelSystem",
    "Parameter",
    "Plan",
    "Problem",
    "RandomVariable",
    "Rayleigh",
    "Result",
    "Sampled",
    "SecondOrder",
    "SeriesSystem",
    "Serviceability",
    "Shocks",
    "Society",
    "SolveError",
    "Study",
    "Truncated",
    "Truss",
    "Uniform",
    "Weibull",
    "best_number_of_interventions",
    "calendar_time",
    "cases",
    "compare",
    "continuous_rate",
    "correlated",
    "cos",
    "erf",
    "erfc",
    "exp",
    "expectation",
    "log",
    "maximum",
    "minimum",
    "normal_cdf",
    "plots",
    "sample",
    "sin",
    "solve_linear",
    "sqrt",
    "sweep",
    "time",
    "write_report",
]
