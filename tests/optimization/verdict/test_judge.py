"""The judge, on evidence that is made up."""

from dataclasses import replace

import pytest

from pymanopt_rram._optimization.verdict.evidence import Doubt, Evidence, Holder, Slope, Violation
from pymanopt_rram._optimization.verdict.judge import judge
from pymanopt_rram._optimization.verdict.stop import Stop

MINIMUM = Evidence(Stop.GRADIENT, 2.0, 1e-9, is_stationary=True, slopes=(Slope(0.0),))
VIOLATED = Violation(is_feasible=False, largest=151.0, worst="The worst is off by 151.")
GAP = {"stop": Stop.DUALITY_GAP, "is_stationary": False, "accepted_gap": 0.1}


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({}, "converged", "min grad norm"),
        ({"is_stationary": False}, "stalled", "a gradient norm of 1e-09"),
        ({"doubt": Doubt.WEAK_PART}, "stalled", "badly scaled"),
        ({"doubt": Doubt.SLOWED_DOWN}, "stalled", "change_tolerance"),
        ({"doubt": Doubt.KINK}, "stalled", "a higher rank may still help"),
        ({"slopes": (Slope(0.0), Slope(3.0))}, "stalled", "a normal slope of 3"),
        ({"slopes": (Slope(3.0, Holder.BOUND),)}, "converged", "The rank bound stopped"),
        ({"slopes": (Slope(3.0, Holder.BOUND), Slope(1.0))}, "stalled", "no step there"),
        ({"violation": VIOLATED}, "stalled", "off by 151"),
        ({"violation": VIOLATED._replace(is_least=True)}, "infeasible", "off by 151"),
        ({"violation": Violation(is_least=True)}, "converged", "min grad norm"),
        ({"stop": Stop.RUNAWAY, "is_stationary": False}, "stalled", "beyond all bounds"),
        ({"stop": Stop.RUNAWAY, "has_ray": True}, "unbounded", "no lower bound"),
        ({"target_cost": 2.0}, "converged", "target_cost reached"),
        ({"target_cost": 1.9}, "stalled", "above target_cost"),
        ({"target_cost": 2.0, "doubt": Doubt.WEAK_PART}, "stalled", "could not be confirmed"),
        (GAP | {"duality_gap": 0.1}, "converged", "max_duality_gap reached"),
        (GAP | {"duality_gap": 0.2}, "stalled", "a duality gap of 0.2"),
        (GAP | {"duality_gap": 0.1, "violation": VIOLATED}, "stalled", "off by 151"),
    ],
)
def test_status_and_message(changes, status, words):
    verdict = judge(replace(MINIMUM, **changes))
    assert verdict.status == status
    assert words in " ".join([verdict.reason, *verdict.remarks])


@pytest.mark.parametrize("stop", Stop)
def test_no_reason_to_stop_makes_up_for_evidence(stop):
    expected = "limit" if stop.is_limit else "stalled"
    assert judge(replace(MINIMUM, stop=stop, violation=VIOLATED)).status == expected
    assert judge(replace(MINIMUM, stop=stop, is_stationary=False)).status == expected
