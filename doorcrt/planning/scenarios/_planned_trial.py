"""What a `Scenario` resolves to, and all that planning works on."""

from dataclasses import dataclass, replace
from typing import Any

from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.planning.scenarios._model import LatentModel


@dataclass(frozen=True)
class PlannedTrial:
    """An outcome's model and a design, with every default filled in.

    Its copies are not checked, so a search may try sizes that no scenario allows.
    """

    model: LatentModel
    assignment: Assignment
    has_period_effects: bool  # true even if they were given as zeros

    @property
    def design(self) -> str:
        """The name of the design."""
        return self.assignment.design

    @property
    def has_blocks(self) -> bool:
        """Whether its periods or pairs matter to the analysis."""
        if self.has_period_effects or self.design == "matched":
            return True
        return not self.assignment.is_by_arm

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing to adjust for: no time, pairs or covariates."""
        return not (self.has_blocks or self.model.cluster_r2 or self.model.subject_r2)

    def with_model(self, **changes: Any) -> "PlannedTrial":
        """Return a copy with some fields of the model changed."""
        return replace(self, model=replace(self.model, **changes))
