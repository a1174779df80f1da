"""The zipped XML of xlsx and ods files: its parts and their size."""

import io
import zipfile
from collections.abc import Mapping
from typing import IO

from dxunc.reading import source

_ELEMENTS_A_CELL = 2.5  # the cell, its value, and a share of its row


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

    def open(self, path: str) -> IO[bytes]:
        return self._zip.open(self._members[path.casefold()])

    def check_size(self, paths: list[str]) -> None:
        """Refuse parts of more elements than the most cells would have. An empty one costs half as much."""
        room = source.Room(self.name)
        for path in filter(self.__contains__, paths):
            with self.open(path) as part:
                while block := part.read(2**22):
                    room.take((block.count(b"<") - block.count(b"</") - block.count(b"/>") / 2) / _ELEMENTS_A_CELL)

    def read(self, path: str) -> bytes:
        """A small part; empty if there is none."""
        return self._zip.read(self._members[path.casefold()]) if path in self else b""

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
