"""A cost and its constraints, in the working variables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pymanopt

from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint, AnyVector
from ..problems.derivatives import UserFunctions
from .constraint import Constraint
from .function import BoundedFunction
from .variables import Variables


class OutOfTime(BaseException):
    """`max_time` is over before the first iterate.

    It is no `Exception`, since the checks of a problem catch those of the user's functions.
    """


@dataclass(frozen=True)
class Program:
    """All that the method of multipliers is given.

    Attributes:
        objective: The user's cost, in the user's variables.
        functions: The constraints.
        variables: The working variables.
        is_overdue: Says whether the time for setting up is over.
        as_given: The program in the user's variables, if these are others.
    """

    objective: UserFunctions
    functions: Sequence[BoundedFunction]
    variables: Variables
    is_overdue: Callable[[], bool]
    as_given: "Program | None" = None

    @classmethod
    def of(
        cls,
        objective: UserFunctions,
        constraints: Sequence[Constraint],
        is_overdue: Callable[[], bool],
    ) -> Self:
        manifold, layout = objective.problem.manifold, objective.layout
        unused = pymanopt.Problem(manifold, pymanopt.function.numpy(manifold)(lambda *point: 0.0))
        plain = UserFunctions(unused, layout.bound)
        point = layout.arbitrary_point(layout.users_rank)
        functions = [
            BoundedFunction(f"constraints[{index}]", constraint, plain, point)
            for index, constraint in enumerate(constraints)
        ]
        return cls(objective, functions, Variables(layout), is_overdue)

    @property
    def layout(self) -> Layout:
        return self.objective.layout

    def in_variables(self, variables: Variables) -> Self:
        functions = [function.in_variables(variables) for function in self.functions]
        return replace(
            self, functions=functions, variables=variables, as_given=self.as_given or self
        )

    def check_time(self) -> None:
        if self.is_overdue():
            raise OutOfTime

    def functions_in_time(self) -> Iterator[BoundedFunction]:
        """For the loops that set a run up, which hundreds of constraints can make long."""
        for function in self.functions:
            self.check_time()
            yield function

    def cost(self, point: AnyPoint) -> float:
        return self.objective.cost(self.variables.users_point(point))

    def cost_gradient(self, point: AnyPoint) -> AnyVector:
        gradient = self.objective.tangent_gradient(self.variables.users_point(point))
        return self.variables.working_gradient(gradient)
