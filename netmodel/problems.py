"""From a document to the instance of whichever problem it holds. Only that problem's module is imported."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netmodel.instance import Instance
    from netmodel.network import Network

# Each has a module here, with a class of its name.
PROBLEMS = ("routing", "expansion", "loading", "scenarios")
DEFAULT = "routing"


def usual_problem(network: "Network") -> str:
    """Return the problem for a source that is given without one."""
    return "scenarios" if network.scenarios else DEFAULT


def instance_from(document: Any, place: str) -> "Instance":
    from netmodel.fields import Field, check_format, shown
    from netmodel.instance import FORMAT, VERSION
    from netmodel.left_out import unread_keys

    field = Field(document, place)
    check_format(field, FORMAT, VERSION)
    problem = field.get("problem")
    if problem.text() not in PROBLEMS:
        problem.fail(f"{shown(problem.value)} is not one of {', '.join(PROBLEMS)}")
    instance = getattr(import_module(f"netmodel.{problem.value}"), f"{problem.value.title()}Instance")(field)
    instance.doubts = tuple(unread_keys(field, place))
    return instance
