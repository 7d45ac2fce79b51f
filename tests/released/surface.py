"""What a program can rely on: each public name's arguments and members, and each command's flags.

To record a release: python tests/released/surface.py > tests/released/release-N.json
"""

import argparse
import enum
import importlib
import inspect
import json

from lagrange.cli import command as lagrange_command
from netdesign import arguments as netdesign_arguments
from netdesign.experiments import command as runs_command

PACKAGES = (
    *("bundle", "lagrange", "netdesign", "subproblems"),
    *("lagrange.cli", "lagrange.files", "lagrange.linear", "lagrange.parallel"),
)
NOT_BUILT_BY_USERS = {"lagrange.Decomposition", "netdesign.Instance"}


def arguments(function):
    """By name: the position, if it has one, and the default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (ValueError, TypeError):  # an exception, or a constant
        return {}

    def default(value):
        return "required" if value is inspect.Parameter.empty else repr(value).partition(" at 0x")[0]

    return {
        "**" if given.kind is given.VAR_KEYWORD else given.name: [
            position if given.kind in (given.POSITIONAL_ONLY, given.POSITIONAL_OR_KEYWORD) else None,
            default(given.default) if given.kind not in (given.VAR_KEYWORD, given.VAR_POSITIONAL) else "any",
        ]
        for position, given in enumerate(parameters)
        if not given.name.startswith("_")
    }


def of_name(name, thing):
    if name == "lagrange.cli.Parser":  # its arguments and members are argparse's, which vary with Python
        return {name: {}}
    if isinstance(thing, enum.EnumMeta):
        return {f"{name}.{member.name}={member.value}": {} for member in thing}
    found = {name: arguments(thing) if name not in NOT_BUILT_BY_USERS else {}}
    if hasattr(thing, "_fields"):  # a program may unpack it, so it can gain no field either
        found[f"{name} unpacks to {', '.join(thing._fields)}"] = {}
    for member in dir(thing) if inspect.isclass(thing) and name != "netdesign.Instance" else ():
        if not member.startswith("_") and not any(hasattr(kind, member) for kind in (tuple, Exception)):
            value = getattr(thing, member)
            found[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else {}
    return found


def of_command(name, parser):
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, command in action.choices.items():
                found |= of_command(f"{name} {word}", command)
        for flag in action.option_strings or [action.dest]:
            found[f"{name} {flag}"] = {"value": [action.nargs, "required" if action.required else "optional"]}
            found |= {f"{name} {flag} {choice}": {} for choice in action.choices or ()}
    return found


def surface():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            found |= of_name(f"{package.__name__}.{name}", getattr(package, name))
    found |= {f"run_experiments.py name {name}": {} for name in runs_command.EXPERIMENTS}
    for name, parser in (
        ("lagrange", lagrange_command._root_parser()),
        ("lagrange", lagrange_command._parser()),
        ("netdesign", netdesign_arguments.parser()),
        ("run_experiments.py", runs_command._parser()),
    ):
        found |= of_command(name, parser)
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(given)}" for name, given in sorted(surface().items()))
    print("{", ",\n".join(lines), "}", sep="\n")
