"""Every use of the private attributes of Pymanopt's optimizers and problems."""

import copy
import inspect
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import autograd.numpy
import numpy as np
import pymanopt
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from pymanopt.tools.printer import ColumnPrinter

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint, AnyVector
from ..verdict.evidence import Evidence
from ..verdict.judge import Status, judge
from ..verdict.stop import Stop
from .protocols import SelfContained
from .tolerances import Tolerances

Value = TypeVar("Value")

# Once `max_time` is over, the search for a duality gap may take this share of it again.
_OVERTIME = 0.1


def is_decorated(function: object) -> bool:
    """Whether `function` comes from one of the decorators in `pymanopt.function`."""
    return hasattr(function, "get_gradient_operator")


def was_supplied(problem: pymanopt.Problem, name: str) -> bool:
    """Whether the derivative `name` is the user's own, and not one that Pymanopt derives."""
    if getattr(type(problem), name) is not getattr(pymanopt.Problem, name):
        return True
    stored = getattr(problem, f"_{name}")
    return stored is not None and is_decorated(inspect.unwrap(stored))


def has_preconditioner(problem: pymanopt.Problem) -> bool:
    """Without one of the user's, Pymanopt defines the identity."""
    return getattr(problem.preconditioner, "__module__", None) != pymanopt.Problem.__module__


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
    status: Status = field(default="stalled", kw_only=True)

    def __post_init__(self) -> None:
        if self.converged != (self.status == "converged"):  # The caller has set only `converged`.
            self.status = "converged" if self.converged else "stalled"

    def __getstate__(self) -> dict[str, object]:
        """The log holds the user's hooks and callback, which are often lambdas."""
        if not (self.log and self.log.get("optimizer_parameters")):
            return self.__dict__
        given = self.log["optimizer_parameters"]
        parameters = {name: _picklable(value) for name, value in given.items()}
        return self.__dict__ | {"log": self.log | {"optimizer_parameters": parameters}}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        if "status" not in state:  # It was pickled with 0.4.0 or earlier.
            at_limit = any(stop.is_limit and stop.value in self.stopping_criterion for stop in Stop)
            self.status = "limit" if at_limit else "stalled"
            self.__post_init__()


def _picklable(value: object) -> object:
    try:
        pickle.dumps(value)
    except Exception:  # An object can refuse with any error.
        return repr(value)
    return value


class BaseOptimizer(Optimizer):
    """Pymanopt's `Optimizer`, which also remembers the tolerances that the user chose."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._chosen = frozenset(settings)


class Run:
    """The clock, limits, printing and log of one run, by an optimizer's settings.

    Attributes:
        tolerances: As Pymanopt's settings and the problem give them.
        deadline: The `time.time()` by which a search for new directions must end.
    """

    def __init__(
        self, optimizer: BaseOptimizer, problem: object, parameters: dict[str, object]
    ) -> None:
        self.iterations = 0
        self.cost_evaluations = 0
        self._start = time.time()
        self._interrupted = False
        self._logged = 0
        self._optimizer = optimizer = copy.copy(optimizer)  # It holds the log of this run.
        self._printer: ColumnPrinter | None = None
        self.deadline = self._start + (1 + _OVERTIME) * optimizer._max_time

        # Pymanopt's default tolerances are absolute. They yield to a problem's own tests, which
        # know its units.
        own_test = problem.stopping_test if isinstance(problem, SelfContained) else None

        def tolerance(name: str) -> float:
            applies = own_test is None or name in optimizer._chosen
            return getattr(optimizer, f"_{name}") if applies else 0.0

        self.tolerances = Tolerances(absolute=tolerance("min_gradient_norm"), own_test=own_test)
        self.tolerance_is_given = "min_gradient_norm" in optimizer._chosen
        self.min_step_size = tolerance("min_step_size")
        self.step_size_is_given = "min_step_size" in optimizer._chosen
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

    @property
    def logs_points(self) -> bool:
        return self._optimizer._log_verbosity >= 1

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

    def finish(self, evidence: Evidence) -> dict[str, Any]:
        """Have the run judged, announce its end, and give the fields that every result has."""
        status, reason, remarks = judge(evidence)
        ending = f"{reason} after {self.iterations} iterations, {self.elapsed:.2f} seconds."
        message = " ".join(["Terminated -", ending, *remarks])
        if self._optimizer._verbosity >= 1:
            print(message, end="\n\n")
        return {
            "iterations": self.iterations,
            "cost_evaluations": self.cost_evaluations,
            "stopping_criterion": message,
            "time": self.elapsed,
            "log": self._optimizer._log,
            "cost": evidence.cost,
            "gradient_norm": evidence.gradient_norm,
            "converged": status == "converged",
            "status": status,
        }


def as_function_of_point(
    problem: pymanopt.Problem, function: Callable[..., Value]
) -> Callable[[AnyPoint], Value]:
    """A function that takes its arguments as the problem's cost does, as one of a whole point."""
    return problem._wrap_function(function)


def array_converter(problem: pymanopt.Problem) -> Callable[[Array], object] | None:
    """What turns a NumPy array into one that the cost takes, unless it takes NumPy's."""
    return getattr(problem._original_cost._backend, "_from_numpy", None)


def weighted_gradient_of(function: Any) -> Callable[..., object]:
    """The gradient of `sum(weights * function(*point))`, as a function of `(*point, weights)`.

    Of a complex function it is that of `real(sum(conj(weights) * function(*point)))`. `function`
    must be decorated. Pymanopt has no public name for its type.
    """
    backend, original, count = (
        function._backend,
        function._original_function,
        function._num_arguments,
    )
    convert = getattr(backend, "_from_numpy", np.asarray)

    def gradient_for(weights: Array) -> Callable[..., object]:
        is_complex = np.iscomplexobj(weights)
        factors = convert(np.asarray(weights.conj()) if is_complex else weights)

        def weighted(*point: object) -> object:
            terms = original(*point) * factors
            total = terms.sum() if hasattr(terms, "sum") else terms  # TensorFlow sums by itself.
            if not is_complex:
                return total
            return total.real if hasattr(total, "real") else autograd.numpy.real(total)

        return backend.generate_gradient_operator(weighted, count)

    gradient_for(np.ones(1))  # A backend without autodiff refuses here.
    return lambda *arguments: gradient_for(arguments[-1])(*arguments[:-1])
