"""FIDs in JCAMP-DX.

nmrglue's parser is not used: it checks neither the count nor the checkpoints of compressed values, repeats
a value without limit, and prefers a spectrum to the FID in a file that has both.
"""

import math
import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr._records.record import PpmScale, Record
from fasthr.io._bruker_parameters import Parameters, group_delay
from fasthr.io._channels import chosen_recordings
from fasthr.io._limits import require_fillable
from fasthr.io._nmr import Sweep, given_group_delay, nmr_record, power_of_two, ppm_scale
from fasthr.io._options import Options

Labels = dict[str, list[str]]

# A letter stands for a number's sign and first digit, and says what kind of number it is.
_VALUE, _DIFFERENCE, _REPEAT = range(3)
_KIND_AND_DIGIT = {
    **{letter: (_VALUE, str(digit)) for digit, letter in enumerate("ihgfedcba@ABCDEFGHI", start=-9)},
    **{letter: (_DIFFERENCE, str(digit)) for digit, letter in enumerate("rqponmlkj%JKLMNOPQR", start=-9)},
    **{letter: (_REPEAT, str(digit)) for digit, letter in enumerate("STUVWXYZs", start=1)},
}
# An exponent needs its sign, since E is a digit too.
_TOKEN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
_COMPRESSED_TOKEN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)|[@%A-Za-s]\d*\.?\d*|[^\s,;]")


def read_jcamp(file: BinaryIO, options: Options) -> Record:
    text = re.sub(r"\$\$.*", "", re.sub(r"\r\n?", "\n", file.read().decode("latin-1")))
    blocks = [(block, _labels(block)) for block in _blocks(text)]
    kinds = [" ".join(_first(labels, "DATATYPE").upper().split()) for _, labels in blocks]
    fids = [block for block, kind in zip(blocks, kinds, strict=True) if kind.replace(" ", "") == "NMRFID"]
    if not fids:
        raise _not_a_fid(kinds)
    fids = chosen_recordings(fids, options)
    if len(fids) > 1:
        raise ValueError(
            f"the file holds {len(fids)} FIDs: choose one of 0 to {len(fids) - 1} with recording="
        )
    block, labels = fids[0]
    if "SEQUENTIAL" in _first(labels, ".ACQUISITIONMODE").upper():
        raise ValueError("sequential acquisition is not supported: record both channels at once")
    y, vendor = _samples(labels), Parameters(block, "the JCAMP-DX file")
    (mirrored,) = validate.per_axis(options.mirrored, 1, "mirrored")
    if not isinstance(mirrored, bool | np.bool_ | None):
        raise TypeError(f"mirrored must be True or False, not {mirrored!r}")
    delay = given_group_delay(options)
    return nmr_record(
        y.conj() if (vendor.is_set("REVERSE") if mirrored is None else mirrored) else y,
        [],
        Sweep(_width_hz(labels, vendor, len(y)), _shift_scale(vendor)),
        group_delay(vendor) if delay is None else delay,
        power_of_two(vendor.number("NC", 0), "NC") if _attribute(labels, "FACTOR", "R") == 1 else 1.0,
    )


def _blocks(text: str) -> list[str]:
    """The text from each ##TITLE to its ##END, without the blocks nested in it."""
    finished: list[str] = []
    unfinished: list[list[str]] = []
    for record in re.split(r"^[ \t]*(?=##)", text.removeprefix("\xef\xbb\xbf"), flags=re.MULTILINE):
        label = _normal(record.partition("=")[0])
        if label == "TITLE":
            unfinished.append([])
        if unfinished:
            unfinished[-1].append(record)
            if label == "END":
                finished.append("".join(unfinished.pop()))
    if unfinished or not finished:
        raise ValueError("the JCAMP-DX file is truncated (a ##TITLE has no ##END): copy it again")
    return finished


def _normal(label: str) -> str:
    return re.sub(r"[-#/_\s]", "", label).upper()


def _labels(block: str) -> Labels:
    labels: Labels = {}
    for record in re.split(r"^##", block, flags=re.MULTILINE):
        label, _, value = record.partition("=")
        labels.setdefault(_normal(label), []).append(value.strip())
    return labels


def _first(labels: Labels, label: str) -> str:
    return labels.get(label, [""])[0]


def _not_a_fid(kinds: list[str]) -> ValueError:
    if any("FID" in kind for kind in kinds):
        return ValueError(
            "JCAMP-DX FIDs of several dimensions are not supported: give the spectrometer's directory"
        )
    if any("SPECTRUM" in kind for kind in kinds):
        return ValueError("this is a JCAMP-DX spectrum, not a FID: export the FID instead")
    return ValueError(
        f"this JCAMP-DX file holds {kinds[0][:40]!r} and no FID: give the FID, or its experiment's directory"
    )


def _entry(labels: Labels, label: str, symbol: str) -> str:
    """What a line of the NTUPLES table says of one variable."""
    symbols, entries = (
        _first(labels, each).replace(" ", "").upper().split(",") for each in ("SYMBOL", label)
    )
    return dict(zip(map(str.strip, symbols), entries, strict=False)).get(symbol, "").strip()


def _attribute(labels: Labels, label: str, symbol: str) -> float:
    try:
        if math.isfinite(value := float(_entry(labels, label, symbol) or ("1" if label == "FACTOR" else ""))):
            return value
    except ValueError:
        pass
    raise ValueError(f"the JCAMP-DX file has no number for {label} of {symbol}: export it again")


def _samples(labels: Labels) -> NDArray[np.complex128]:
    tables = [table.partition("\n") for table in labels.get("DATATABLE", [])]
    pages = {
        found[1]: rows for form, _, rows in tables if (found := re.search(r"\+\+ ?\( ?([RI])\.\.", form))
    }
    if len(pages) != 2 or len(tables) != 2:
        raise ValueError("the JCAMP-DX FID is not one real and one imaginary page of NTUPLES: export it so")
    count = int(_attribute(labels, "VARDIM", "X"))
    require_fillable("VAR_DIM", 16 * count, sum(map(len, pages.values())))
    with np.errstate(over="ignore", invalid="ignore"):
        real, imaginary = (_decode(pages[part], count) * _attribute(labels, "FACTOR", part) for part in "RI")
        return real + 1j * imaginary


def _decode(table: str, count: int) -> NDArray[Any]:
    """The ordinates of (X++(Y..Y)) lines, in any mix of the plain, packed and compressed forms."""
    tokenizer = _COMPRESSED_TOKEN if re.search(r"[@%A-DF-Za-df-s]", table) else _TOKEN
    values: list[float] = []
    difference = None  # that of the last value, if it was written as one
    for row, line in enumerate(table.splitlines(), start=1):
        for place, token in enumerate(tokenizer.findall(line)[1:]):
            kind, digit = _KIND_AND_DIGIT.get(token[0], (_VALUE, token[0]))
            try:
                number = float(digit + token[1:])
            except ValueError:
                raise _damaged(f"{token[:20]!r} in row {row} of its data is no number") from None
            if kind == _VALUE:
                # After a difference, the next line starts by repeating the value, as a check.
                if place or difference is None:
                    values.append(number)
                elif not math.isclose(number, values[-1], abs_tol=1e-6):
                    raise _damaged(f"the check value in row {row} of its data is wrong")
                difference = None
            elif not place or (kind == _REPEAT and len(values) + number > count + 1):
                raise _damaged(f"row {row} of its data repeats or continues values that it cannot have")
            elif kind == _DIFFERENCE:
                difference = number
                values.append(values[-1] + number)
            else:
                values.extend((values[-1] + (difference or 0) * np.arange(1, int(number))).tolist())
    if len(values) != count or count < 2:
        raise _damaged(f"it has {len(values)} values where VAR_DIM says {count}")
    return np.array(values)


def _damaged(problem: str) -> ValueError:
    return ValueError(f"the JCAMP-DX file is truncated or damaged ({problem}): copy or export it again")


def _width_hz(labels: Labels, vendor: Parameters, count: int) -> float:
    span = _attribute(labels, "LAST", "X") - _attribute(labels, "FIRST", "X")
    if _entry(labels, "UNITS", "X") not in ("SECONDS", "S", "SEC") or span <= 0:
        raise _damaged("its abscissa is not a rising time in seconds")
    # The maker's own figure has more digits.
    stated = vendor.number("SW_h", 0) or vendor.number("SWH", 0)
    return stated if math.isclose(stated, (count - 1) / span, rel_tol=2 / count) else (count - 1) / span


def _shift_scale(vendor: Parameters) -> PpmScale | None:
    """The standard's own reference is a point of the processed spectrum, so only Bruker's labels will do."""
    reference, carrier = vendor.number("SF", 0), vendor.number("SFO1", 0)
    if not reference and vendor.number("BF1", 0) != carrier:
        reference = vendor.number("BF1", 0)
    return ppm_scale((carrier - reference) / reference * 1e6, reference) if reference and carrier else None
