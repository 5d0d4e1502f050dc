"""The JSON file behind `Modes.save` and `Modes.load`; docs/conventions.md describes it."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from fasthr._common.files import write_whole

FORMAT = "fasthr.modes"
VERSION = 2
_NEW_IN_2 = {
    "onset",
    "start",
    "times",
    "gaussian_width",
    "envelopes",
    "names",
    "at_bound",
    "width_std",
    "links",
    "shared_phase",
}


def dumps(fields: dict[str, Any]) -> str:
    # What version 1 can say is written as that, so that earlier releases read it.
    version = VERSION if _NEW_IN_2 & {*fields, *fields.get("fit", {})} else 1
    return json.dumps(plain({"format": FORMAT, "version": version, **fields}), indent=1, allow_nan=False)


def write(path: str | os.PathLike[str], fields: dict[str, Any]) -> None:
    write_whole(path, f"{dumps(fields)}\n".encode())


def read(path: str | os.PathLike[str], format: str = FORMAT, version: int = VERSION) -> dict[str, Any]:
    kind = format.removeprefix("fasthr.")
    try:
        fields = json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not a {kind} file, or is cut short: {error}") from error
    if not isinstance(fields, dict) or fields.get("format") != format:
        raise ValueError(f'{path} is not a {kind} file: it lacks "format": "{format}"')
    if fields.get("version") not in range(1, version + 1):
        raise ValueError(
            f"{path} has format version {fields.get('version')}, and this fasthr reads up to {version}: "
            "upgrade it"
        )
    return fields


def plain(value: Any) -> Any:
    """Arrays as lists, and infinity, which JSON lacks, as the text "inf"."""
    if isinstance(value, np.ndarray):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return "inf" if value == math.inf else value
