"""Prints the commands and the settings of whichever release runs it, as JSON."""

import json

import typer.main

from agent.config import NodeSettings
from anycast_emulator.cli.main import app
from anycast_emulator.scenario.model import Scenario


def commands(command, words=("fastcontrol",)):
    """Of the hidden `service`, only `forward` is public."""
    found = {" ".join(words): parameters(command)}
    for name, child in getattr(command, "commands", {}).items():
        if words[-1] != "service" or name == "forward":
            found |= commands(child, (*words, name))
    return found


def parameters(command):
    found, position = {}, 0
    for each in command.params:
        if each.param_type_name == "argument":
            position += 1
            names = [f"argument {position}"]
        else:
            names = each.opts + each.secondary_opts
        facts = {"takes a value": not getattr(each, "is_flag", False)}
        if each.default is not None:
            facts["default"] = each.default
        if each.multiple or each.nargs == -1:
            facts["repeats"] = True
        if not each.required:
            facts["optional"] = True
        found |= dict.fromkeys(names, facts)
    return found


def settings(model):
    """The keys of a file's tables, and their defaults."""
    schema = model.model_json_schema()

    def visit(entry):
        found = {key: visit(item) for key, item in entry.get("properties", {}).items()}
        if "$ref" in entry:
            found |= visit(schema["$defs"][entry["$ref"].rpartition("/")[2]])
        for inner in [*entry.get("anyOf", ()), *filter(None, [entry.get("items")])]:
            found |= visit(inner)
        if isinstance(entry.get("default"), str | int | float):
            found["(default)"] = entry["default"]
        return found

    return visit(schema)


if __name__ == "__main__":
    files = {"node": settings(NodeSettings), "scenario": settings(Scenario)}
    print(json.dumps({"commands": commands(typer.main.get_command(app)), "files": files}))
