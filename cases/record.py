"""What a case says about itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    """`reference` is the objective with default parameters, computed apart from this library.

    `tolerance` is relative. `printed` is what the source gives, and `difference` says why the
    two differ.
    """

    title: str
    source: str
    printed: str
    reference: float
    difference: str
    tolerance: float = 1e-5
