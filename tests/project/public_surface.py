"""List the public names. As a script, pin them and their signatures in public_api.txt."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import catformula as cf


def public_objects():
    found = {
        name: getattr(cf, name) for name in cf.__all__ if name not in ("__version__", "datasets")
    }
    found |= {f"datasets.{name}": getattr(cf.datasets, name) for name in cf.datasets.__all__}
    return dict(sorted(found.items(), key=lambda item: (inspect.isclass(item[1]), item[0].lower())))


def members(owner):
    """List a class's public methods and properties, with those it inherits from our classes."""
    ours = [base for base in reversed(owner.__mro__) if base.__module__.startswith("catformula")]
    return {
        name: member
        for base in ours
        for name, member in vars(base).items()
        if name[0] != "_"
        and (inspect.isfunction(member) or isinstance(member, property | cached_property))
    }


def callables():
    """Name each public function and method once. A summary that takes no option needs no more."""
    found = {}
    for name, value in public_objects().items():
        own = members(value).items() if inspect.isclass(value) else [("", value)]
        for member, item in own:
            if inspect.isfunction(item) and (member, signature(item)) != ("summary", "()"):
                found.setdefault(inspect.unwrap(item), f"{name}.{member}".rstrip("."))
    return {name: item for item, name in found.items()}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def surface():
    """List every public name, with its signature if it has one."""
    lines = []
    for name, value in public_objects().items():
        if not inspect.isclass(value):
            lines.append(name + signature(value))
            continue
        lines.append(name)
        for member, item in members(value).items():
            lines.append(f"{name}.{member}" + (signature(item) if inspect.isfunction(item) else ""))
        if dataclasses.is_dataclass(value):
            lines += [f"{name}.{f.name}" for f in dataclasses.fields(value) if f.name[0] != "_"]
    return sorted(lines)


if __name__ == "__main__":
    Path(__file__).with_name("public_api.txt").write_text("\n".join(surface()) + "\n", "utf-8")
