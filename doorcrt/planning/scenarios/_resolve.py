"""A scenario's ICC and effect, from whichever way they were given."""

from typing import Any

from doorcrt.planning.scenarios._assignment import Assignment
from doorcrt.planning.scenarios._model import MOST_ICC, LatentModel
from doorcrt.planning.scenarios._parameters import check_shares
from doorcrt.planning.scenarios._truth import effect_for
from doorcrt.reading._options import check_number, check_probability


def resolve_icc(model: LatentModel, icc: Any, rank_icc: Any) -> float:
    """Return the latent ICC."""
    if (icc is None) == (rank_icc is None):
        raise ValueError("Give exactly one of icc (latent) and rank_icc (of ranks).")
    if rank_icc is None:
        return check_number("icc", icc, 0, MOST_ICC)
    return model.icc_for(check_number("rank_icc", rank_icc, 0, 1))


def resolve_effect(
    model: LatentModel, assignment: Assignment, ways: dict[str, Any]
) -> dict[str, Any]:
    """Return the fields that hold the effect, however it was given."""
    given = {name: value for name, value in ways.items() if value is not None}
    if len(given) > 1:
        raise ValueError(
            f"Give only one of {', '.join(ways)}; got {' and '.join(given)}."
        )
    name, value = given.popitem() if given else ("effect", 0.0)
    if name == "effect":
        return {name: check_number(name, value)}
    if name == "odds_ratio":
        return {"effect": None, name: check_number(name, value, 1e-15, 1e15)}
    if name == "treated_probabilities":
        shares = check_shares(name, value, least=1)
        if len(shares) != len(model.probabilities):
            raise ValueError(
                f"treated_probabilities has {len(shares)} levels, but probabilities "
                f"has {len(model.probabilities)}. Give both arms' shares of the "
                "same levels."
            )
        return {"effect": None, name: shares}
    kind, door = name.removeprefix("true_"), check_probability(name, value)
    return {"effect": effect_for(kind, door, model, assignment)}
