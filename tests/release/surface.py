"""Describes names, flags and routes, one fact a line, in the same way for any version."""

import inspect
import re
import subprocess
import sys
from inspect import Parameter
from typing import Literal, get_args, get_origin

import typer

from flexmeter_host.aggregator.database import Database
from flexmeter_host.cli.app import build_app
from flexmeter_host.dashboard.app import create_app
from flexmeter_host.dashboard.settings import WebSettings
from flexmeter_host.dashboard.site import Site


def signature_of(value):
    """Without annotations and defaults, as in `(a, b=0, *, c=0)`. Empty where there is none."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return ""
    bare = [
        Parameter(each.name, each.kind, default=each.empty if each.default is each.empty else 0)
        for each in parameters
    ]
    return str(inspect.Signature(bare))


def flags():
    """Each command's arguments in order, its flags, and their choices and defaults."""
    yield from _flags_of("flexmeter", typer.main.get_command(build_app()))
    start = "from flexmeter_gateway.ports.linux.main import main; main()"
    for command in ([], ["install"], ["doctor"], ["status"]):
        shown = subprocess.check_output([sys.executable, "-c", start, *command, "-h"], text=True)
        for flag in sorted(set(re.findall(r"--[a-z][a-z-]*", shown.partition("\n\n")[0]))):
            yield " ".join(["flexmeter-gateway", *command, flag])


def _flags_of(path, command):
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [*each.opts, *each.secondary_opts]
        if each in arguments:
            names = [f"argument-{arguments.index(each) + 1}"]
        for name in names:
            takes = "" if each in arguments or each.is_flag else " VALUE"
            yield f"{path} {name}{takes}"
        if each.required:
            yield f"{path} {names[0]} is required"
        if getattr(each, "multiple", False):
            yield f"{path} {names[0]} may be repeated"
        if type(each.default) in (int, float, str):
            yield f"{path} {names[0]} defaults to {each.default}"
        for choice in _choices(each):
            yield f"{path} {names[0]} takes {choice}"
    for name, child in sorted(getattr(command, "commands", {}).items()):
        yield from _flags_of(f"{path} {name}", child)


def _choices(parameter):
    kind = parameter.type_descriptor.annotation
    return get_args(kind) if get_origin(kind) is Literal else ()


def routes(folder):
    """Each route, its parameters, and the keys of its body and its answer."""
    with Database(folder / "routes.db") as db:
        api = create_app(Site(db, "UTC", None), WebSettings()).openapi()
    schemas = api["components"]["schemas"]
    for path, methods in sorted(api["paths"].items()):
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            yield route
            for each in operation.get("parameters", ()):
                yield f"{route} takes {each['name']}"
                if each.get("required"):
                    yield f"{route} {each['name']} is required"
            for content in operation.get("requestBody", {}).get("content", {}).values():
                for key, required in _keys(content.get("schema", {}), schemas, "body"):
                    yield f"{route} takes {key}"
                    if required and key.count(".") == 1:
                        yield f"{route} {key} is required"
            for status, answer in operation["responses"].items():
                for content in answer.get("content", {}).values() if status < "3" else ():
                    keys = sorted(
                        {key for key, _ in _keys(content.get("schema", {}), schemas, status)}
                    )
                    yield from (f"{route} gives {key}" for key in keys)


def _keys(schema, schemas, prefix):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    inner = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    inner += [schema.get("items"), schema.get("additionalProperties")]
    for each in inner:
        if isinstance(each, dict):
            yield from _keys(each, schemas, prefix)
    for name, each in schema.get("properties", {}).items():
        yield f"{prefix}.{name}", name in schema.get("required", ())
        yield from _keys(each, schemas, f"{prefix}.{name}")
