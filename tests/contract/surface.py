"""What the library, the client and the command line promise, as a list of parts for each name.

A part is an argument or flag with any default, "*" before those not taken by position, "-> " and what is
returned, "< " and a base class, or "." and an attribute.

``python -m tests.contract.surface`` records it at a release.
"""

import dataclasses
import inspect
import json
import typing
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from pydantic import BaseModel
from typer.main import get_command

import loantide as lt
import loantide_client
from loantide.errors import Fault
from loantide.spec.values import Positional
from loantide_service.cli.commands import app
from loantide_service.settings import Settings

FILE = Path(__file__).with_name("released_surface.json")
MODULES = {"lt": lt, "loantide_client": loantide_client}
EXPORTED = {getattr(own, name) for own in MODULES.values() for name in own.__all__}
BUILT = (Positional, lt.Spec, lt.Columns, lt.LgdShock, lt.StagingPolicy)
"""The values that users build. Their fields are public, and nothing else."""
SAMPLES = (
    lt.InputError("", [Fault(1, "", "")]),
    loantide_client.ServiceError({"status": 422, "detail": "", "errors": [{"message": ""}]}),
    loantide_client.Run(None, {"id": ""}),
)
"""For the attributes that only an instance shows."""


def surface():
    found = {}
    for prefix, module in MODULES.items():
        for name in module.__all__:
            own, path = getattr(module, name), f"{prefix}.{name}"
            found |= of_class(own, path) if inspect.isclass(own) else {path: of_function(own)}
    found |= of_command(get_command(app), "loantide")
    found["settings"] = [f".LOANTIDE_{name.upper()}" for name in Settings.model_fields]
    return found


def argument(name, required, default):
    if required:
        return name
    return f"{name}={json.loads(json.dumps(default, default=lambda _: '...'))!r}"


def returned(function):
    """The names of the types that a function may return."""
    kind = inspect.signature(function).return_annotation
    kinds = typing.get_args(kind) if typing.get_origin(kind) is type(int | str) else [kind]
    return [getattr(own, "__name__", str(own)).rpartition(".")[2] for own in kinds]


def of_function(function):
    placed, named = [], []
    for own in inspect.signature(function).parameters.values():
        if own.kind == own.VAR_POSITIONAL:
            placed.append("*any")
        elif own.kind == own.VAR_KEYWORD:
            named.append("**options")
        elif own.name != "self":
            part = argument(own.name, own.default is own.empty, own.default)
            (named if own.kind == own.KEYWORD_ONLY else placed).append(part)
    return [*placed, "*", *named, "-> " + " | ".join(returned(function))]


def of_class(kind, path):
    found = {path: []} | of_fields(kind, path)
    if issubclass(kind, BUILT):
        parts = {
            name: argument(name, own.is_required(), own.default) for name, own in kind.model_fields.items()
        }
        placed = [parts.pop(name) for name in getattr(kind, "_positional", ())]
        return found | {path: [*placed, "*", *parts.values()]}
    if kind is loantide_client.Client:
        found[path] = of_function(kind.__init__)
    if issubclass(kind, Exception):
        found[path] += [f"< {own.__name__}" for own in kind.__mro__[1:-3]]
    for sample in (own for own in SAMPLES if type(own) is kind):
        found[path] += [f".{name}" for name in vars(sample) if not name.startswith("_")]
        for fault in getattr(sample, "faults", ()):
            found |= of_fields(type(fault), f"{path}.faults")
    for name, member in members(kind).items():
        if isinstance(member, property | cached_property):
            found[path].append(f".{name}")
        else:
            found[f"{path}.{name}"] = of_function(getattr(kind, name))
    return found


def members(kind):
    """The methods and properties. The parts of a version have only their fields."""
    if kind in (lt.Parameters, lt.State, lt.Fit):
        return {}
    return {
        name: member
        for base in reversed(kind.__mro__)
        if base.__module__.startswith("loantide")
        for name, member in vars(base).items()
        if name in ("__getitem__", "__enter__") or not name.startswith(("_", "model_"))
    }


def of_fields(kind, path, above=()):
    """A class that is not exported may be renamed, so it is listed under the field that leads to it."""
    if issubclass(kind, BaseModel):
        fields = {name: own.annotation for name, own in kind.model_fields.items()}
    elif dataclasses.is_dataclass(kind):
        fields = {own.name: own.type for own in dataclasses.fields(kind) if not own.name.startswith("_")}
    else:
        return {}
    if "summary" in fields:
        fields["summary"] = kind.__orig_bases__[0].__args__[0]
    found = {path: [f".{name}" for name in fields]}
    for name, annotation in fields.items():
        for own in values_in(annotation):
            if own not in EXPORTED and own not in above:
                found |= of_fields(own, f"{path}.{name}", (*above, own))
    return found


def values_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for own in typing.get_args(annotation):
        yield from values_in(own)


def of_command(command, path):
    placed, named = [], []
    for own in command.params:
        if own.param_type_name == "argument":
            placed.append(argument(own.name.upper(), own.required, own.default))
        else:
            named += [argument(flag, own.required, own.default) for flag in own.opts]
            named += [argument(flag, False, not own.default) for flag in own.secondary_opts]
    found = {path: [*placed, "*", *named]}
    for name, own in getattr(command, "commands", {}).items():
        found |= of_command(own, f"{path} {name}")
    return found


def breaks(released, current):
    """What a program written against ``released`` could trip over."""
    found = []
    for name, old in released.items():
        if (new := current.get(name)) is None:
            found.append(f"{name}: removed")
            continue
        known = names_of(new)
        found += [f"{name}: {own} is removed or changed" for own in old if own not in (*new, *known)]
        added = (own for own in new if own not in old and "=" not in own and own[0] not in "*.<")
        found += [f"{name}: {own} is newly required" for own in added if not own.startswith("-> ")]
        placed = names_of(takewhile(lambda own: own != "*", old)) if "*" in old else []
        if known[: len(placed)] != placed:
            found.append(f"{name}: no longer starts with {', '.join(placed)}")
    return found


def names_of(parts):
    return [own.partition("=")[0] for own in parts]


def release(current, file):
    if file.exists() and (found := breaks(json.loads(file.read_text()), current)):
        raise SystemExit("\n".join([f"{file} promised these, so it is unchanged. Restore them:", *found]))
    lines = (f" {json.dumps(name)}: {json.dumps(parts)}" for name, parts in sorted(current.items()))
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    release(surface(), FILE)
