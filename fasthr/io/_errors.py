"""Other libraries' failures and warnings, turned into this one's errors."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from fasthr._common.text import printable


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Silence a third-party parser, and report its failure as a damaged file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except (MemoryError, PermissionError):
            raise
        except Exception as error:  # on bad bytes, parsers raise anything from zlib.error to IndexError
            cause = printable(" ".join(str(error).split())[:200]) or type(error).__name__
            raise ValueError(f"{what} is truncated or damaged ({cause}): copy or save it again") from error


def truncated(what: str, found: int, expected: int) -> ValueError:
    return ValueError(f"{what} is truncated ({found} bytes of {expected}): copy or save it again")
