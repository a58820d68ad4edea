"""What a saved plan keeps of the fit behind it, so that it can be given a range and be revised."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._errors import ProblemError
from ..estimation import FitRecord, fit_record
from ..formats import decode_problem, encode_problem
from ..problem import Problem, with_decisions
from ..solution import Solution
from ._campaign import Campaign


@dataclass(frozen=True)
class Basis:
    problem: Problem  # the whole campaign, with the numbers of the first fit
    first: FitRecord  # to the past campaign
    latest: FitRecord  # with this one's results so far

    def as_data(self) -> dict[str, Any]:
        data = {"problem": encode_problem(self.problem), "first": self.first.as_table()}
        return data if self.latest == self.first else data | {"latest": self.latest.as_table()}


def basis_in(campaign: Campaign, problem: Problem, plan: Solution | None = None) -> Basis | None:
    if not campaign.fit:
        return None
    record = fit_record(campaign.fit)
    return Basis(with_decisions(problem, plan.decisions if plan else {}), record, record)


def basis_of(plan: Solution) -> Basis | None:
    if not (data := plan.basis):
        return None
    try:
        first = fit_record(data["first"])
        latest = fit_record(data["latest"]) if "latest" in data else first
        return Basis(decode_problem(data["problem"]), first, latest)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ProblemError(f"The plan's record of its fit is damaged ({error}). Solve it again.") from None
