"""YAML as people mean it, within limits: `Yes` is a label, `010` is text, and a repeated key is an error."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from riesz_pipeline.errors import Refusal

MAX_BYTES = 1_000_000
MAX_DEPTH = 30
MAX_VALUES = 200_000

_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.[0-9]*)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(f"tag:yaml.org,2002:{tag}", re.compile(f"^({form})$")) for tag, form in _SCALARS.items()]
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise Refusal(f"line {key.start_mark.line + 1}: the key '{key.value}' is a duplicate.")
            seen.add(key.value)
        return node


def _check_limits(text: str) -> None:
    """Counts what the document would expand to, without building it."""
    total, opened = 0, []
    anchors: dict[str | None, tuple[int, int]] = {}
    deepest = [0]
    for event in yaml.parse(text, _Loader):
        size, height = 0, 0
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise Refusal(f"the alias *{event.anchor} is undefined, or contains itself.")
            size, height = anchors[event.anchor]
        elif isinstance(event, yaml.NodeEvent):
            size = 1
            if event.tag:  # type: ignore[attr-defined]
                raise Refusal("YAML tags, which start with '!', are not allowed.")
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, total))
                deepest.append(0)
            else:
                anchors[event.anchor] = (1, 0)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            height = deepest.pop() + 1
            anchors[anchor] = (total - start, height)
        total += size
        deepest[-1] = max(deepest[-1], height)
        if len(opened) + height > MAX_DEPTH:
            raise Refusal(f"it is nested deeper than the limit of {MAX_DEPTH}.")
        if total > MAX_VALUES:
            raise Refusal(f"with its aliases expanded it has more values than the limit of {MAX_VALUES:,}.")


def parse_yaml(text: str) -> Any:
    """The document's content, or a refusal if it is invalid or beyond the limits."""
    try:
        _check_limits(text)
        return yaml.load(text, _Loader)
    except Refusal:
        raise
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise Refusal(f"it is not valid YAML: {' '.join(str(error).split())}") from None


def read_yaml(path: Path) -> Any:
    """The content of a YAML file in UTF-8 or UTF-16. A refusal names the file."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise Refusal(f"can't open '{path}': {error.strerror}.") from None
    try:
        if len(raw) > MAX_BYTES:
            raise Refusal(f"it is larger than the limit of {MAX_BYTES:,} bytes.")
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return parse_yaml(raw.decode(encoding))
    except UnicodeDecodeError:
        raise Refusal(f"{path.name}: it is not UTF-8 text. Save it as UTF-8.") from None
    except Refusal as refusal:
        raise refusal._under(path.name) from None
