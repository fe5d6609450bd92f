"""A user's YAML file. Its size and shape are measured first, since a few lines of aliases can stand for billions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from vra_lib.data.files.delimited import decode
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Doubt, Notice

MAX_BYTES = 256 << 10
MAX_DEPTH = 20
#: The most values, with each alias counted as all that it stands for.
MAX_VALUES = 100_000
MAX_VALUE_LENGTH = 1_000


def read_yaml(path: Path, notices: set[Notice] | None = None) -> Mapping[str, Any]:
    """Read a file of names with values, in any encoding that a table may have, or refuse it."""
    notices = set() if notices is None else notices
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 10} KB for a file of parameters.")
    text = decode(raw, str(path), notices)
    try:
        _check_shape(text, path)
        content = yaml.load(text, _Loader)
        for key in _overridden(yaml.compose(text, _Loader), set()):
            place = f"{path}, line {key.start_mark.line + 1}"
            notices.add(
                Doubt(
                    "repeated-yaml-key", f"{place}: {key.value} is given again further down, so this one was not used."
                )
            )
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}).") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a YAML text file.") from None
    if not isinstance(content, Mapping):
        raise InputError(f"{path} holds no parameters. It should have lines like 'name: value'.")
    return content


class _Loader(yaml.SafeLoader):
    """Names the line of a value that only looks like a date or a number, such as 2023-13-45."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, OverflowError):
            kind = node.tag.rpartition(":")[2].replace("timestamp", "date")
            problem = f"'{node.value}' is no valid {kind}; put it in quotation marks if it is text"
            raise yaml.constructor.ConstructorError(problem=problem, problem_mark=node.start_mark) from None


@dataclass
class _Extent:
    """How many ``values`` a part of the file holds, and in how many ``levels``, once its aliases are written out."""

    anchor: str | None = None
    values: int = 1
    levels: int = 0


def _check_shape(text: str, path: Path) -> None:
    enclosing, anchored = [_Extent()], dict[str | None, _Extent]()
    for event in yaml.parse(text, _Loader):
        place = f"{path}, line {event.start_mark.line + 1}" if event.start_mark else str(path)
        finished = _Extent(values=0)
        if isinstance(event, yaml.CollectionStartEvent):
            enclosing.append(_Extent(event.anchor, levels=1))
        elif isinstance(event, yaml.CollectionEndEvent):
            finished = enclosing.pop()
            anchored[finished.anchor] = finished
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == outer.anchor for outer in enclosing):
                raise InputError(f"{place}: the alias *{event.anchor} lies within the value that it stands for.")
            finished = anchored.get(event.anchor, _Extent())
        elif isinstance(event, yaml.ScalarEvent):
            if len(event.value) > MAX_VALUE_LENGTH:
                raise InputError(f"{place}: a value is longer than the limit of {MAX_VALUE_LENGTH:,} characters.")
            finished = _Extent()
        parent = enclosing[-1]
        parent.values += finished.values
        parent.levels = max(parent.levels, finished.levels + 1)
        if len(enclosing) - 1 + finished.levels > MAX_DEPTH:
            raise InputError(f"{place}: values are nested more deeply than the limit of {MAX_DEPTH} levels.")
        if parent.values > MAX_VALUES:
            raise InputError(
                f"{place}: with its aliases written out, the file passes the limit of {MAX_VALUES:,} values."
            )


def _overridden(node: yaml.Node | None, visited: set[yaml.Node]) -> Iterator[yaml.Node]:
    """Yield each key that YAML drops, without a word, for a later one of the same name."""
    if not isinstance(node, yaml.CollectionNode) or node in visited:
        return
    visited.add(node)
    children = node.value
    if isinstance(node, yaml.MappingNode):
        last = {str(key.value): key for key, _ in node.value}
        yield from (key for key, _ in node.value if last[str(key.value)] is not key)
        children = [value for _, value in node.value]
    for child in children:
        yield from _overridden(child, visited)
