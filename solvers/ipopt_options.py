"""The options that both interfaces to IPOPT start from."""

from __future__ import annotations

from typing import Any

from .nlp import Nlp, Settings

_ALWAYS = {
    "sb": "yes",
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "max_iter": 2**31 - 1,  # The monitor counts, so that one built solver serves any limit.
    "bound_relax_factor": 0.0,  # The functions may be undefined beyond the bounds.
    "mu_init": 1e-2,
}
_WARM = {
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "slack_bound_push": 1e-6,
    "slack_bound_frac": 1e-6,
}


def ipopt_options(nlp: Nlp, settings: Settings) -> dict[str, Any]:
    """Our defaults, overridden by the user's options."""
    printing = {"print_level": 5 if settings.verbose else 0}
    return {**_ALWAYS, **(_WARM if nlp.warm else {}), **printing, **settings.options}
