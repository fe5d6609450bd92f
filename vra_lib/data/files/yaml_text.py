"""A user's YAML file. Its size and shape are measured first, since a few lines of aliases can stand for billions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from vra_lib.data.files.text_encoding import decode
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Doubt, Notice

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
#: The most values, with each alias counted as all that it stands for.
MAX_VALUES = 100_000
MAX_VALUE_LENGTH = 1_000


def read_yaml(path: Path, notices: set[Notice] | None = None) -> Mapping[str, Any]:
    """Read a file of names with values, in any encoding that a table may have, or refuse it.

    ``notices`` gains what the user should be told about how it was read.
    """
    if notices is None:
        notices = set()
    text = decode(_read_bytes(path), str(path), notices)
    try:
        _check_shape(text, path)
        content = yaml.load(text, _Loader)
        for key in _overridden(yaml.compose(text, _Loader), visited=set()):
            place = f"{path}, line {key.start_mark.line + 1}"
            sentence = f"{place}: {key.value} is given again further down, so this one was not used."
            notices.add(Doubt("repeated-yaml-key", sentence))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}).") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a YAML text file.") from None
    if not isinstance(content, Mapping):
        raise InputError(f"{path} holds no parameters. It should have lines like 'name: value'.")
    return content


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 1024} KB for a file of parameters.")
    return raw


class _Loader(yaml.SafeLoader):
    """Names the line of a value that only looks like a date or a number, such as 2023-13-45."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, OverflowError):
            # A tag is like "tag:yaml.org,2002:timestamp".
            kind = node.tag.split(":")[-1].replace("timestamp", "date")
            problem = f"'{node.value}' is no valid {kind}; put it in quotation marks if it is text"
            raise yaml.constructor.ConstructorError(problem=problem, problem_mark=node.start_mark) from None


@dataclass
class _Extent:
    """How many ``values`` a part of the file holds, and in how many ``levels``, once its aliases are written out."""

    anchor: str | None = None
    values: int = 1
    levels: int = 0


def _check_shape(text: str, path: Path) -> None:
    """Refuse a file that is too deep or too large once its aliases are written out, without writing them out.

    The parser reports each start and end of a list or mapping, each alias and each plain value, in order. Whenever
    one of those finishes a part of the file, that part's extent is added to the collection around it.
    """
    enclosing = [_Extent()]  # the file, and then each collection that is still open, the outermost first
    anchored: dict[str | None, _Extent] = {}  # the finished collections, by the name that an alias would use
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
        open_levels = len(enclosing) - 1
        if open_levels + finished.levels > MAX_DEPTH:
            raise InputError(f"{place}: values are nested more deeply than the limit of {MAX_DEPTH} levels.")
        if parent.values > MAX_VALUES:
            raise InputError(
                f"{place}: with its aliases written out, the file passes the limit of {MAX_VALUES:,} values."
            )


def _overridden(node: yaml.Node | None, visited: set[yaml.Node]) -> Iterator[yaml.Node]:
    """Yield each key that YAML drops, without a word, for a later one of the same name.

    Aliases can lead to one node many times, so those already ``visited`` are passed over.
    """
    if not isinstance(node, yaml.CollectionNode) or node in visited:
        return
    visited.add(node)
    children = node.value
    if isinstance(node, yaml.MappingNode):
        keys = [key for key, _ in node.value]
        last_of_name = {str(key.value): key for key in keys}
        for key in keys:
            if last_of_name[str(key.value)] is not key:
                yield key
        children = [value for _, value in node.value]
    for child in children:
        yield from _overridden(child, visited)
