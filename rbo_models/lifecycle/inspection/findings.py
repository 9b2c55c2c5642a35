"""What is known about the existing structure. It does not hold for a repaired or a rebuilt one."""

from __future__ import annotations

from collections.abc import Sequence

from ...reliability.event import Event, evidence_of
from ..policies.condition import Finding


class Findings:
    """The evidence of all these events together. `ages` are those of the inspections in it."""

    def __init__(self, events: Sequence[Event]) -> None:
        self.evidence = list(dict.fromkeys(filter(None, map(evidence_of, events))))
        self.measurements = list(dict.fromkeys(y for x in self.evidence for y in x.measurements))
        modes = [mode for evidence in self.evidence for mode in evidence.modes]
        self.formulas = [mode.g for mode in modes]
        self.ages = [mode.age for mode in modes if isinstance(mode, Finding)]
