"""Every use of the private attributes of Pymanopt's optimizers and problems."""

import copy
import inspect
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pymanopt
from pymanopt.autodiff import Function
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from pymanopt.tools.printer import ColumnPrinter

from ..manifolds.points import AnyPoint, AnyVector
from .protocols import Problem, SelfContained
from .stopping import Stop

Value = TypeVar("Value")


def was_supplied(problem: pymanopt.Problem, name: str) -> bool:
    """Whether the derivative `name` is the user's own, and not one that Pymanopt derives."""
    if getattr(type(problem), name) is not getattr(pymanopt.Problem, name):
        return True
    stored = getattr(problem, f"_{name}")
    return stored is not None and isinstance(inspect.unwrap(stored), Function)


def supplied_euclidean_hessian(
    problem: pymanopt.Problem,
) -> Callable[[AnyPoint, AnyVector], AnyVector]:
    """The user's, of an ambient vector. Pymanopt's wrapping embeds vectors at one rank only."""
    return problem._wrap_hessian_operator(inspect.unwrap(problem._euclidean_hessian))


def obedient_copy(optimizer: Optimizer, iterations: int) -> Optimizer:
    """A silent copy of `optimizer` that leaves it to the caller to say when it has converged."""
    twin = copy.copy(optimizer)
    twin._verbosity = twin._log_verbosity = 0
    twin._min_gradient_norm = 0.0
    twin._min_step_size = 1e-300
    twin._max_time = twin._max_cost_evaluations = math.inf
    twin._max_iterations = iterations
    return twin


def set_first_trial(optimizer: Optimizer, length: Callable[[], float]) -> None:
    """Replace the length 1 that a line search starts from by default.

    Pymanopt's give up before they find a step that is orders of magnitude shorter, as it is late
    in a run or in small units.
    """
    searcher = copy.deepcopy(getattr(optimizer, "_line_searcher", None))
    for name in ("initial_step_size", "_initial_step_size"):
        if getattr(searcher, name, None) == 1:
            setattr(searcher, name, length())
            optimizer._line_searcher = searcher


@dataclass
class ConvergenceResult(OptimizerResult):
    """An `OptimizerResult` that tells converged from merely stopped."""

    converged: bool = False


class BaseOptimizer(Optimizer):
    """Pymanopt's `Optimizer`, which also remembers the tolerances that the user chose."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._chosen = frozenset(settings)


class Run:
    """The clock, limits, printing and log of one run, by an optimizer's settings."""

    def __init__(
        self, optimizer: BaseOptimizer, problem: Problem, parameters: dict[str, object]
    ) -> None:
        self.iterations = 0
        self.cost_evaluations = 0
        self._start = time.time()
        self._interrupted = False
        self._logged = 0
        self._own_test = problem.stopping_test if isinstance(problem, SelfContained) else None
        self._optimizer = optimizer = copy.copy(optimizer)  # It holds the log of this run.
        self._printer: ColumnPrinter | None = None

        # The default tolerances are absolute. They yield to a problem's own tests, which know
        # its units, unless the user chose them.
        def tolerance(name: str) -> float:
            applies = self._own_test is None or name in optimizer._chosen
            return getattr(optimizer, f"_{name}") if applies else 0.0

        self.min_gradient_norm = tolerance("min_gradient_norm")
        self.tolerance_is_given = "min_gradient_norm" in optimizer._chosen
        self.min_step_size = tolerance("min_step_size")
        self.step_size_is_given = "min_step_size" in optimizer._chosen
        self.may_tighten = not self.tolerance_is_given and not (
            isinstance(problem, SelfContained) and problem.has_given_tolerance
        )
        counted = {"max_iterations", "max_cost_evaluations"} - optimizer._chosen
        self._allowances = {name: getattr(optimizer, f"_{name}") for name in counted}
        optimizer._initialize_log(optimizer_parameters=parameters)
        if optimizer._verbosity >= 1:
            print("Optimizing...")

    @property
    def elapsed(self) -> float:
        return time.time() - self._start

    @property
    def remaining(self) -> float:
        return self._optimizer._max_time - self.elapsed

    def converged(self, costs: Sequence[float], gradient_norm: float) -> Stop | None:
        """The test that the last of `costs`, the run's costs so far, passes or breaks."""
        if not math.isfinite(costs[-1]):
            return Stop.NAN_COST
        if not math.isfinite(gradient_norm):
            return Stop.NAN_GRADIENT
        if self._own_test is not None and (stop := self._own_test(costs, gradient_norm)):
            return stop
        if gradient_norm == 0 or gradient_norm < self.min_gradient_norm:
            return Stop.GRADIENT
        return None

    def extend_default_limits(self, factor: int) -> None:
        """Multiply the limits on iterations and evaluations, unless the user has chosen them."""
        self._allowances = {name: factor * each for name, each in self._allowances.items()}
        self.renew_default_limits()

    def renew_default_limits(self) -> None:
        """Let the limits that the user has not chosen count from now on."""
        used = {"max_iterations": self.iterations, "max_cost_evaluations": self.cost_evaluations}
        for name, allowance in self._allowances.items():
            setattr(self._optimizer, f"_{name}", used[name] + allowance)
            self._optimizer._log["stopping_criteria"][name] = used[name] + allowance

    def drop_own_test(self) -> None:
        """Go on beyond the point at which the problem's own test would stop."""
        self._own_test = None

    def interrupt(self) -> None:
        """End the run at the next look at its limits."""
        self._interrupted = True

    def limit(self) -> Stop | None:
        """The limit that has been reached, if any."""
        if self._interrupted:
            return Stop.CALLBACK
        if self.elapsed >= self._optimizer._max_time:
            return Stop.TIME
        if self.iterations >= self._optimizer._max_iterations:
            return Stop.ITERATIONS
        if self.cost_evaluations >= self._optimizer._max_cost_evaluations:
            return Stop.EVALUATIONS
        return None

    def report(
        self, point: AnyPoint, cost: float, gradient_norm: float, **counts: int | tuple[int, ...]
    ) -> None:
        """Print a point. Log it if it ends an iteration: Pymanopt's logs have one entry each."""
        if self._logged < self.iterations:
            self._logged = self.iterations
            entry = {"point": point, "cost": cost, "gradient_norm": gradient_norm, **counts}
            self._optimizer._add_log_entry(iteration=self.iterations, **entry)
        if self._optimizer._verbosity < 2:
            return
        if self._printer is None:
            columns = [("Iteration", "5d"), ("Cost", "+.16e"), ("Gradient norm", ".8e")]
            columns += [(name.capitalize(), ">3") for name in counts]
            self._printer = ColumnPrinter(columns=columns)
            self._printer.print_header()
        self._printer.print_row([self.iterations, cost, gradient_norm, *map(str, counts.values())])

    def finish(self, stop: Stop, remark: str = "") -> dict[str, Any]:
        """Announce the end, and give the fields that every result has."""
        message = (
            f"Terminated - {stop.value} after {self.iterations} iterations, "
            f"{self.elapsed:.2f} seconds. {remark}"
        ).strip()
        if self._optimizer._verbosity >= 1:
            print(message, end="\n\n")
        return {
            "iterations": self.iterations,
            "cost_evaluations": self.cost_evaluations,
            "stopping_criterion": message,
            "time": self.elapsed,
            "log": self._optimizer._log,
            "converged": stop.converged,
        }


def as_function_of_point(
    problem: pymanopt.Problem, function: Callable[..., Value]
) -> Callable[[AnyPoint], Value]:
    """A function that takes its arguments as the problem's cost does, as one of a whole point."""
    return problem._wrap_function(function)


def weighted_gradient_of(function: Function) -> Callable[..., object]:
    """The gradient of `sum(weights * function(*point))`, as a function of `(*point, weights)`."""
    count = function._num_arguments

    # As an argument, the weights are converted to the backend's own arrays.
    def weighted(*arguments: Any) -> object:
        terms = function._original_function(*arguments[:-1]) * arguments[-1]
        return terms.sum() if hasattr(terms, "sum") else terms  # TensorFlow sums by itself.

    gradient = function._backend.generate_gradient_operator(weighted, count + 1)
    return lambda *arguments: gradient(*arguments)[:-1] if count > 1 else gradient(*arguments)[0]
