"""Which format a file or a directory is in."""

import re
from pathlib import Path

import numpy as np

from fasthr._common.text import listing

HEAD_BYTES = 2**14
SPINSOLVE_MARK = b"SORPATAD"
PARAMETER_FILES = {"acqus": "bruker", "procpar": "varian", "acqu.par": "spinsolve"}
SAMPLE_TYPES_BY_SUFFIX = {".cf32": "cf32", ".cfile": "cf32", ".cs8": "ci8", ".cs16": "ci16", ".cu8": "cu8"}
_PIPE_BYTE_ORDER_MARKS = [np.array(2.345, order).tobytes() for order in ("<f4", ">f4")]
_BRUKER_SPECTRUM = re.compile(r"1[ri]|2[ri]{2}|3[ri]{3}")
_OWN_FILES = {
    "bruker": re.compile(r"fid|ser|nuslist|pulseprogram|(acqu|proc)\d?s?"),
    "varian": re.compile(r"fid|procpar|text|log"),
    "spinsolve": re.compile(r".*\.(par|[12]d)"),
}
_TEXT_START = rb"(?:\xef\xbb\xbf)?\s*"
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "gzip": rb"\x1f\x8b\x08",
    "mat": rb"MATLAB \d\.\d MAT-file",
    "wav": rb"RIFF|RIFX|RF64",
    "hdf5": rb"(?s:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
    "jeol": rb"JEOL\.NMR|RMN\.LOEJ",
    "spinsolve": SPINSOLVE_MARK,
    "tdms": rb"TDSm",
    "nifti": rb"(?s:.{4})n\+2\0|(?s:.{344})n\+1\0",
    "tar": rb"(?s:.{257})ustar[\0 ]",
    "lvm": _TEXT_START + rb"LabVIEW Measurement",
    "jcamp": _TEXT_START + rb"(?i:##\s*TITLE\s*=(?s:.{0,2000}?)##\s*(JCAMP|DATA\W?TYPE))",
    "sigmf": _TEXT_START + rb'\{(?s:.*)"core:\w+"',
    # The line of options, which must name a parameter and a form so that no comment passes for it.
    "touchstone": _TEXT_START
    + rb"(?i:(![^\r\n]*+\s*+)*+(\[version\]|#(?=[^\r\n]*\b[syzgh]\s+(ma|db|ri)\b)[ \t]*[kmg]?hz\b))",
}
_SCANNERS = {
    "DICOM": rb"(?s:.{128})DICM",
    "Siemens RDA": rb">>> Begin of header <<<",
    "Siemens twix": rb"(?s:.{0,8}\0.*)<XProtocol>",
}
_SCANNERS_BY_SUFFIX = {".sdat": "Philips SDAT", ".spar": "Philips SPAR", ".7": "GE P"}
_SUFFIXES = {
    **{".npy": "npy", ".npz": "npz", ".mat": "mat", ".wav": "wav", ".h5": "hdf5", ".hdf5": "hdf5"},
    **{".jdf": "jeol", ".nii": "nifti", ".sigmf-meta": "sigmf", ".sigmf-data": "sigmf"},
}


def is_nmrpipe(head: bytes) -> bool:
    return head[:4] == bytes(4) and head[8:12] in _PIPE_BYTE_ORDER_MARKS


def format_of_content(head: bytes, name: str) -> str:
    """The format that the first bytes announce, else the one the suffix does, else text."""
    suffix = Path(name).suffix.lower()
    if suffix == ".sigmf-data":  # raw samples can start with anything
        return "sigmf"
    for format, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return format
    if is_nmrpipe(head):
        return "nmrpipe"
    scanner = next((kind for kind, signature in _SCANNERS.items() if re.match(signature, head)), None)
    if scanner := scanner or (
        None if suffix == ".7" and b"\0" not in head else _SCANNERS_BY_SUFFIX.get(suffix)
    ):
        raise ValueError(f"this is a scanner's {scanner} file: convert it to NIfTI-MRS with spec2nii")
    if suffix in SAMPLE_TYPES_BY_SUFFIX:
        return "iq"
    return "touchstone" if re.fullmatch(r"\.s\d+p", suffix) else _SUFFIXES.get(suffix, "text")


def experiment_directory(path: Path) -> Path:
    """The directory that holds the FID, for a path at or inside it."""
    directory = (path if path.is_dir() else path.parent).absolute()
    if directory.name == "pdata":
        return directory.parent
    return directory.parents[1] if directory.parent.name == "pdata" else directory


def vendor_of(path: Path) -> str | None:
    """The vendor, if `path` is an experiment's directory or one of the spectrometer's files in it."""
    directory = experiment_directory(path)
    if path.is_file() and _BRUKER_SPECTRUM.fullmatch(path.name):
        raise ValueError("this is a Bruker spectrum, not a FID: give the directory that holds fid or ser")
    if path.is_file() and path.name == "phasefile":
        raise ValueError("this is a Varian spectrum, not a FID: give the directory that holds fid")
    for parameters, vendor in PARAMETER_FILES.items():
        if (directory / parameters).is_file() and (path.is_dir() or _OWN_FILES[vendor].fullmatch(path.name)):
            return vendor
    if path.is_dir():
        inside = sorted(found.parent.name for name in PARAMETER_FILES for found in path.glob(f"*/{name}"))
        raise ValueError(
            "this directory has neither Bruker's acqus nor Varian's procpar nor Spinsolve's acqu.par: give "
            + (f"one of the experiments in it ({listing(inside)})" if inside else "a file or an experiment")
        )
    return None
