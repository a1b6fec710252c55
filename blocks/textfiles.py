"""A user's file as text, and what is raised or warned of when it is at fault."""

from ..base.files.text import FileError, FileWarning, read_text

__all__ = ["FileError", "FileWarning", "read_text"]
