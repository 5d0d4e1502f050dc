"""From the bytes of a text file to its lines."""

import codecs
import re

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_CODEC_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN = str.maketrans(
    {
        **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{MICRO SIGN}": "u",
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,
        "\N{ZERO WIDTH SPACE}": None,
    }
)


def plain(text: str) -> str:
    """`text` with the typographic forms of signs and spaces made ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)


def decode_lines(content: bytes, encoding: str | None) -> list[str]:
    codec = encoding or _guess_codec(content)
    try:
        text = content.decode(codec, "replace" if encoding is None and codec == "cp1252" else "strict")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown: give a codec such as 'utf-8'") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"the file is truncated or not {codec} (byte {error.start}): give the right encoding="
        ) from None
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise ValueError(
            "this is binary data in no known format: give format= or encoding= if it is a supported one, "
            "or sample_type= and rate= if it is raw I/Q; convert a scanner's file with spec2nii; "
            "and keep a Bruker or Varian fid beside its acqus or procpar"
        )
    return re.split(r"\r\n|\r|\n", plain(text))


def _guess_codec(content: bytes) -> str:
    for mark, codec in _CODEC_BY_MARK.items():
        if content.startswith(mark):
            return codec
    head = content[:400]
    for codec, high_bytes, low_bytes in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if high_bytes.count(0) > len(high_bytes) / 2 and 0 not in low_bytes:
            return codec
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only misspell a column's name.
        return "cp1252"
    return "utf-8"
