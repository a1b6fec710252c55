"""A description of Shoal's public names and signatures, as plain data.

`python tests/surface.py tests/released/COMMIT.json`, run on a release, pins what that release offers.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
import sys

FOLDERS = ("blocks", "graphs", "compile", "systems", "report", "cli")
# The manual documents every class of these modules, whether `__all__` names it or not.
DOCUMENTED = (
    "shoal.blocks.rotational",
    "shoal.blocks.translational",
    "shoal.systems.attacks",
    "shoal.systems.vehicles",
)
PLAIN = (bool, int, float, str, type(None))


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("shoal.")


def is_plain(value):
    if isinstance(value, tuple):
        return all(is_plain(entry) for entry in value)
    return isinstance(value, PLAIN)


def parameters_of(function):
    """Each parameter as "KIND name", with "=default" if it has one. A default that is an object is shown as "..."."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    described = []
    for parameter in signature.parameters.values():
        text = f"{parameter.kind.name} {parameter.name}"
        if parameter.default is not parameter.empty:
            text += "=" + (repr(parameter.default) if is_plain(parameter.default) else "...")
        described.append(text)
    return described


def members_of(kind):
    """The public methods, properties and fields that a class has from Shoal's classes."""
    members = {}
    for base in reversed(kind.__mro__):
        if not is_ours(base):
            continue
        for name in vars(base):
            if not name.startswith("_"):
                member = inspect.getattr_static(kind, name)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                members[name] = parameters_of(getattr(kind, name)) if is_method else None
    if dataclasses.is_dataclass(kind):
        members.update({field.name: None for field in dataclasses.fields(kind) if not field.name.startswith("_")})
    return members


def describe(value):
    if not (is_ours(value) and (inspect.isclass(value) or inspect.isfunction(value))):
        return {}
    described = {"home": f"{value.__module__}:{value.__name__}", "parameters": parameters_of(value)}
    if inspect.isclass(value):
        described["members"] = members_of(value)
        if issubclass(value, BaseException):
            described["caught_as"] = [base.__name__ for base in value.__mro__[1:]]
    return described


def module_names():
    for folder in FOLDERS:
        package = importlib.import_module(f"shoal.{folder}")
        yield package.__name__
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not found.name.endswith("__main__"):
                yield found.name


def public_names(module):
    names = set(getattr(module, "__all__", ()))
    if module.__name__ in DOCUMENTED:
        defined = (name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__)
        names.update(name for name in defined if not name.startswith("_"))
    return sorted(names)


def surface():
    modules = [importlib.import_module(name) for name in module_names()]
    return {
        f"{module.__name__}:{name}": describe(getattr(module, name))
        for module in modules
        for name in public_names(module)
    }


if __name__ == "__main__":
    reader = argparse.ArgumentParser(description=__doc__)
    reader.add_argument("file", type=argparse.FileType("w", encoding="utf-8"), default=sys.stdout)
    lines = [f"{json.dumps(name)}: {json.dumps(entry, ensure_ascii=False)}" for name, entry in surface().items()]
    reader.parse_args().file.write("{\n" + ",\n".join(lines) + "\n}\n")
