"""The zipped XML of xlsx and ods files: its size, and for ods its rows, read a little at a time."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from dxunc.reading import source

_ELEMENTS_A_CELL = 2.5  # the cell, its value, and a share of its row


def local(name: str) -> str:
    """A tag's or an attribute's name without its namespace."""
    return name.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    return {local(name): value for name, value in element.attrib.items()}


class Archive:
    """A workbook's parts. They are measured at once, so that too large a file is refused before it is parsed."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._members = {member.filename.replace("\\", "/").casefold(): member for member in self._zip.infolist()}
        parts = [member for path, member in self._members.items() if path.endswith((".xml", ".rels", ".bin"))]
        self.size = sum(part.file_size for part in parts)
        if self.size > source.MOST_BYTES:
            raise source.too_large(name, f"unpacks to {self.size:,} bytes")

    def __contains__(self, path: str) -> bool:
        return path.casefold() in self._members

    def blocks(self, path: str, size: int = 2**18) -> Iterator[bytes]:
        with self._zip.open(self._members[path.casefold()]) as file:
            while block := file.read(size):
                yield block

    def check_size(self, paths: list[str]) -> None:
        """Refuse parts of more elements than the most cells would have. An empty one costs half as much."""
        room = _ELEMENTS_A_CELL * source.MOST_SHEET_CELLS
        for path in filter(self.__contains__, paths):
            for block in self.blocks(path, 2**22):
                if (room := room - block.count(b"<") + block.count(b"</") + block.count(b"/>") / 2) < 0:
                    raise source.too_many_cells(self.name)

    def holds(self, path: str, text: str) -> bool:
        """Whether a small part has this text."""
        return path in self and text.encode() in b"".join(self.blocks(path))

    def with_replaced(self, texts: Mapping[bytes, bytes]) -> bytes:
        """An archive of the XML parts, with some texts replaced in each."""
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as copy:
            for path, member in self._members.items():
                if path.endswith((".xml", ".rels")):
                    content = self._zip.read(member)
                    for old, new in texts.items():
                        content = content.replace(old, new)
                    copy.writestr(member.filename, content)
        return file.getvalue()

    def stream(self, path: str, leaves: set[str]) -> Iterator[tuple[tuple[Element, ...], Element]]:
        """Each element with one of these names, after those that contain it. It is then forgotten."""
        builder = ElementTree.TreeBuilder()
        top = builder.start("top", {})
        parser = ElementTree.XMLParser(target=builder)
        for block in self.blocks(path):
            parser.feed(block)
            yield from _finished(top, (), leaves, False)
        parser.close()
        yield from _finished(top, (), leaves, True)


def _finished(
    parent: Element, path: tuple[Element, ...], leaves: set[str], closed: bool
) -> Iterator[tuple[tuple[Element, ...], Element]]:
    """Take the leaves out of a growing tree. Until a parent is closed, its last child may be incomplete."""
    children = list(parent)
    done = len(children) - (not closed)
    for index, child in enumerate(children):
        if local(child.tag) not in leaves:
            yield from _finished(child, (*path, child), leaves, index < done)
        elif index < done:
            yield path, child
    del parent[: max(done, 0)]
