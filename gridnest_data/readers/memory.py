"""Files that exist only in memory."""

from typing import Any, Self


class MemoryFile(str):
    """Stands wherever a path does, for data that a caller passed as an object.

    The usual readers read its `content`, and a result stores those same bytes as `file_name`, so
    a repeat cannot read them another way. As text it is the key that was given the data.
    """

    file_name: str
    content: bytes

    @classmethod
    def at(cls, key: str, file_name: str, content: bytes) -> Self:
        file = cls(f"<{key}>")
        file.file_name, file.content = file_name, content
        return file

    @staticmethod
    def is_named(text: Any) -> bool:
        """Whether this is the text of one, as dumped settings have it."""
        return isinstance(text, str) and text.startswith("<topology.") and text.endswith(">")
