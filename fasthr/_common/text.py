"""Text from a file, made safe to show: it never acts as a control sequence or a formula."""

from collections.abc import Iterable

_MOST_LISTED = 24


def printable(text: str) -> str:
    """`text` with control characters, and those that reorder a line, written as escapes."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def listing(names: Iterable[str]) -> str:
    """Names for a message, which stays one readable line however many there are."""
    shown = [printable(name) for name in names]
    rest = [f"and {len(shown) - _MOST_LISTED} more"] * (len(shown) > _MOST_LISTED)
    return ", ".join(shown[:_MOST_LISTED] + rest)


def csv_cell(text: str) -> str:
    """`text` as one cell. The apostrophe keeps a spreadsheet from evaluating it."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"') else text
