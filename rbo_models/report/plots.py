"""Pictures. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from .plot_design import alphas, costs
from .plot_plan import maintenance_plan
from .plot_studies import acceptable_rates, performance_profiles, sweep

__all__ = [
    "acceptable_rates",
    "alphas",
    "costs",
    "maintenance_plan",
    "performance_profiles",
    "sweep",
]
