"""What the within-cluster and between-cluster estimators share."""

from typing import Any, ClassVar, cast

from doorcrt.estimators._base import BaseDOOR, summary_row
from doorcrt.estimators._summary_lines import method_words
from doorcrt.inference._wald import Alternative
from doorcrt.methods._method import PairMethod
from doorcrt.strategies._base import Kind, choose
from doorcrt.strategies._corrections import Correction
from doorcrt.strategies._paper_corrections import CORRECTIONS
from doorcrt.strategies._weighting import WEIGHTINGS, Weighting


class PairDOOR(BaseDOOR):
    """An estimator that weighs pairs of clusters."""

    _kind: ClassVar[Kind]

    def _method(self) -> PairMethod:
        return pair_method(self._kind, self.weighting, self.correction)

    def _method_facts(self) -> dict[str, str]:
        method = cast(PairMethod, self._fitted.fit.method)
        return {"Method": method_words(method, self._fitted)}

    def _summary_rows(
        self, alpha: float, null: float, alternative: Alternative
    ) -> dict[str, dict[str, Any]]:
        return {
            self._kind: summary_row(self._fitted.estimate, alpha, null, alternative)
        }


def pair_method(
    kind: Kind, weighting: object, correction: object, prefix: str = ""
) -> PairMethod:
    """Resolve the strategies of a within or a between estimator."""
    return PairMethod(
        kind,
        weighting=choose(f"{prefix}weighting", weighting, Weighting, WEIGHTINGS, kind),
        correction=choose(
            f"{prefix}correction", correction, Correction, CORRECTIONS, kind
        ),
    )
