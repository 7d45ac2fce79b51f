"""From a document to the instance of whichever problem it holds."""

from typing import Any

from netmodel.expansion import ExpansionInstance
from netmodel.fields import Field, check_format, shown
from netmodel.instance import FORMAT, VERSION, Instance
from netmodel.loading import LoadingInstance
from netmodel.network import Network
from netmodel.routing import RoutingInstance
from netmodel.scenarios import ScenariosInstance

_CLASSES: tuple[type[Instance], ...] = (
    RoutingInstance,
    ExpansionInstance,
    LoadingInstance,
    ScenariosInstance,
)
PROBLEMS = {kind.problem: kind for kind in _CLASSES}
DEFAULT = RoutingInstance.problem


def usual_problem(network: Network) -> str:
    """For a source that is given without one."""
    return ScenariosInstance.problem if network.scenarios else DEFAULT


def instance_from(document: Any, place: str) -> Instance:
    field = Field(document, place)
    check_format(field, FORMAT, VERSION)
    problem = field.get("problem")
    if problem.text() not in PROBLEMS:
        problem.fail(f"{shown(problem.value)} is not one of {', '.join(PROBLEMS)}")
    return PROBLEMS[problem.value](field)
