"""Print docs/api.md from the docstrings of everything that is public. `make docs` saves it."""

import inspect
from functools import cached_property

import hfvol
from hfvol import filters

INTRODUCTION = """# Python reference

This page is made from the docstrings, which `help()` shows too. The tests run every example. In
them, `np` is NumPy and `samples` is the path of the folder `data_samples`.
"""
FIRST = (
    "run",
    "measure",
    "Day",
    "diagnostics",
    "panel",
    "prices",
    "covariance",
    "Covariance",
    "intraday",
    "events",
    "event_summary",
    "forecast",
    "Forecast",
    "portfolio",
    "Portfolio",
    "Live",
    "Update",
)


def public_objects():
    names = dict.fromkeys([*FIRST, *hfvol.__all__])
    found = {f"hfvol.{name}": getattr(hfvol, name) for name in names if name != "__version__"}
    ordered = sorted(filters.__all__, key=lambda name: name[0].isupper())
    return found | {f"hfvol.filters.{name}": getattr(filters, name) for name in ordered}


def members_of(thing):
    """Its public methods and properties."""
    return {
        name: member
        for name, member in (vars(thing) if inspect.isclass(thing) else {}).items()
        if name[0] != "_"
        and (inspect.isfunction(member) or isinstance(member, property | cached_property))
    }


def call_of(name, thing):
    """With the arguments and their defaults, unless only hfvol calls it."""
    if "Args:" not in inspect.getdoc(thing):
        return name
    signature = inspect.signature(thing)
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in signature.parameters.values()
        if argument.name != "self"
    ]
    return name + str(inspect.Signature(arguments))


def page():
    parts = [INTRODUCTION]
    for name, thing in public_objects().items():
        lines = [call_of(name, thing), "", inspect.getdoc(thing)]
        for member_name, member in members_of(thing).items():
            text = inspect.getdoc(member).replace("\n", "\n    ").replace("\n    \n", "\n\n")
            lines += ["", f".{call_of(member_name, member)}\n    {text}"]
        parts.append(f"## {name}\n\n```text\n" + "\n".join(lines) + "\n```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
