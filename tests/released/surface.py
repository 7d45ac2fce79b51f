"""What a program can rely on: each public name's arguments and members, and each command's flags."""

import argparse
import enum
import importlib
import inspect

PACKAGES = ("bundle", "lagrange", "netdesign", "subproblems")
NOT_BUILT_BY_USERS = {"lagrange.Decomposition", "netdesign.Instance"}


def arguments(function):
    """By name: the position, if it has one, and the default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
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


def surface(parsers):
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            found |= of_name(f"{package.__name__}.{name}", getattr(package, name))
    for name, parser in parsers.items():
        found |= of_command(name, parser)
    return found
