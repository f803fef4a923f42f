"""YAML for people to read: files as blocks, short lists inline, and what is common said once."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

_ANCHOR = "common"
_WIDTH = 100


class _Merge:
    """The key `<<`."""


class _Dumper(yaml.SafeDumper):
    def generate_anchor(self, node: yaml.Node) -> str:
        return _ANCHOR

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, _Common)


class _Common(dict[str, Any]):
    pass


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)


def _list(dumper: _Dumper, items: list[Any]) -> yaml.Node:
    words = all(isinstance(item, str) and not re.search(r"[:\s]", item) for item in items)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=words)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(list, _list)
_Dumper.add_representer(_Common, _Dumper.represent_dict)
_Dumper.add_representer(_Merge, lambda to, _: to.represent_scalar("tag:yaml.org,2002:merge", "<<"))


def literal(text: str) -> str:
    """`text`, safe from Compose's substitution of variables."""
    return text.replace("$", "$$")


def document(
    comment: Sequence[str],
    common: Mapping[str, Any],
    services: Mapping[str, Mapping[str, Any]],
    rest: Mapping[str, Any],
) -> str:
    """An ASCII compose file in which each service starts from `common`."""
    shared = _Common(common)
    merged = {name: {_Merge(): shared, **entry} for name, entry in services.items()}
    body = yaml.dump(
        {f"x-{_ANCHOR}": shared, "services": merged, **rest},
        Dumper=_Dumper,
        sort_keys=False,
        width=_WIDTH,
    )
    spaced = re.sub(rf"(?m)^(?=\w|  \S+\n    <<: \*{_ANCHOR})", "\n", body)
    return "".join(f"# {line}".rstrip() + "\n" for line in comment) + spaced
