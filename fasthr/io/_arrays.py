"""Files of arrays: .npy, .npz and MATLAB's .mat."""

import re
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fasthr._common import validate
from fasthr.io._errors import parsing
from fasthr.io._options import Options
from fasthr.io._record import Record, make_record, with_steps
from fasthr.io._times import timed_record

Variables = dict[str, NDArray[Any]]

_NAMES_BY_ROLE = {
    "dt": re.compile(r"dt|dwell_?time", re.IGNORECASE),
    "rate": re.compile(r"fs|rate|.*sampl(e|ing)_?rate", re.IGNORECASE),
    "time": re.compile(r"t|times?", re.IGNORECASE),
    "mask": re.compile(r"mask", re.IGNORECASE),
}


def read_npy(file: BinaryIO, options: Options) -> Record:
    array = _load_npy(file, "the .npy file")
    if array is None:
        raise ValueError("the file holds pickled objects, which are never loaded: save an array of numbers")
    return make_record(array)


def read_npz(file: BinaryIO, options: Options) -> Record:
    with parsing("the .npz file"):
        archive = zipfile.ZipFile(file)
    if "xl/workbook.xml" in archive.namelist():
        raise ValueError("this is an Excel workbook: save the sheet as CSV")
    variables, pickled = {}, []
    for member in archive.namelist():
        if member.endswith(".npy"):
            with parsing("the .npz file"):
                entry = archive.open(member)
            with entry:
                array = _load_npy(entry, f"{member} in the .npz file")
            if array is None:
                pickled.append(member.removesuffix(".npy"))
            else:
                variables[member.removesuffix(".npy")] = array
    # The signal itself may be among them, so another array is not taken in its place unasked.
    if pickled and options.variable in (None, *pickled):
        others = _series(variables)
        raise ValueError(
            f"pickled objects are never loaded ({', '.join(pickled)}): "
            + (f"choose among {_list(others)} with variable=" if others else "save arrays of numbers")
        )
    return _from_variables(variables, options)


def read_mat(file: BinaryIO, options: Options) -> Record:
    from scipy.io import loadmat

    head = file.read(20)
    if head.startswith(b"# Created by Octave"):
        raise ValueError("Octave's text format is not supported: save it again with save('-v7', ...)")
    if head.startswith(b"MATLAB 7.3"):
        raise ValueError("MATLAB's v7.3 (HDF5) files are not supported: save it again with save(..., '-v7')")
    file.seek(0)
    with parsing("the .mat file"):
        contents = loadmat(file, struct_as_record=False)
    variables = {
        name: array
        for key, value in contents.items()
        if not key.startswith("__")
        for name, array in _matlab_arrays(key, value)
    }
    return _from_variables(variables, options)


def _load_npy(file: Any, what: str) -> NDArray[Any] | None:
    """The array, or None if loading it would mean unpickling."""
    with parsing(what):
        try:
            return np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" in str(error):
                return None
            raise


def _matlab_arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays in a variable, under MATLAB's names for them, with vectors made 1-D."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype != object:
        yield name, value.ravel() if value.ndim == 2 and 1 in value.shape else value
        return
    for number, element in enumerate(value.ravel(order="F"), start=1):
        if hasattr(element, "_fieldnames"):
            struct = name if value.size == 1 else f"{name}({number})"
            for field in element._fieldnames:
                yield from _matlab_arrays(f"{struct}.{field}", getattr(element, field))
        else:
            yield from _matlab_arrays(f"{name}{{{number}}}", element)


def _from_variables(everything: Variables, options: Options) -> Record:
    variables = {name: array for name, array in everything.items() if array.dtype.kind in "biufc"}
    if not variables:
        raise ValueError("the file holds no array of numbers: save the signal as one")
    for option in ("variable", "time", "dt", "rate"):
        name = getattr(options, option)
        is_name = isinstance(name, str) or (option == "time" and name is not None)
        if is_name and name not in variables:
            listed = _list((option in ("variable", "time") and _series(variables)) or variables)
            raise ValueError(f"{option}={name!r} is not one of the file's numeric arrays: {listed}")
    name = options.variable or _signal_name(variables, options)
    y = validate.signal(variables[name], name)
    masks = _companions(variables, name, "mask")
    mask = validate.sample_mask(variables[masks[0]], y.shape) if masks else None

    steps = _step_variables(variables, name, options)
    step_is_known = options.sets_step or bool(steps)
    time = _time_variable(variables, name, options, step_is_known)
    if time is None:
        record = make_record(y, mask=mask)
    else:
        record = timed_record(y, mask, variables[time], None, step_is_known)
    return _with_stored_steps(record, variables, steps)


def _time_variable(variables: Variables, signal: str, options: Options, step_is_known: bool) -> str | None:
    shape = variables[signal].shape
    if options.time is not None:
        names = [str(options.time)]
    else:
        names = [name for name in _companions(variables, signal, "time") if variables[name].size > 1]
    fitting = [name for name in names if variables[name].shape == shape[-1:]]
    if len(fitting) > 1:
        raise ValueError(f"the times could be {' or '.join(fitting)}: choose with time=")
    if names and not fitting and (options.time is not None or not step_is_known):
        raise ValueError(
            f"the times in {names[0]} have shape {variables[names[0]].shape}, and {signal} {shape}: "
            "time= needs one for each sample of the last axis; otherwise give dt= or rate="
        )
    return fitting[0] if fitting else None


def _signal_name(variables: Variables, options: Options) -> str:
    candidates = [
        name
        for name, array in variables.items()
        if array.size > 1
        and name not in (options.time, options.dt if isinstance(options.dt, str) else None)
        and not any(pattern.fullmatch(name.rpartition(".")[2]) for pattern in _NAMES_BY_ROLE.values())
    ]
    if len(candidates) == 1:
        return candidates[0]
    if "y" in candidates and "dt" in variables:
        return "y"
    listed = {name: variables[name] for name in candidates} or _series(variables)
    if not listed:
        raise ValueError(
            f"the file holds only single numbers ({', '.join(variables)}): save the signal as an array"
        )
    raise ValueError(f"the signal could be any of {_list(listed)}: choose one with variable=")


def _series(variables: Variables) -> Variables:
    """Those that could be a signal or its times."""
    return {
        name: array for name, array in variables.items() if array.size > 1 and array.dtype.kind in "biufc"
    }


def _companions(variables: Variables, signal: str, role: str) -> list[str]:
    """The variables beside the signal, in its struct or at the top, that are named for `role`."""
    return [
        name
        for name in variables
        if name != signal
        and name.rpartition(".")[0] in ("", signal.rpartition(".")[0])
        and _NAMES_BY_ROLE[role].fullmatch(name.rpartition(".")[2])
    ]


def _step_variables(variables: Variables, signal: str, options: Options) -> list[tuple[str, str]]:
    """The role and name of each variable that gives the step."""
    if options.sets_step or options.time is not None:
        given = (("dt", options.dt), ("rate", options.rate))
        return [(role, name) for role, name in given if isinstance(name, str)]
    return [(role, name) for role in ("dt", "rate") for name in _companions(variables, signal, role)]


def _with_stored_steps(record: Record, variables: Variables, steps: list[tuple[str, str]]) -> Record:
    readings = []
    for role, name in steps:
        # A step of exactly 1 is how an axis without a unit is stored.
        values = [
            None if role == "dt" and value == 1 else value for value in variables[name].ravel().tolist()
        ]
        if role == "rate" and len(values) == 1 and record.y.ndim > 1:
            # MATLAB's habit is time down the columns, NumPy's along the rows.
            if record.y.shape[-1] < max(record.y.shape):
                raise ValueError(
                    f"{name} could belong to any axis of a signal of shape {record.y.shape}: "
                    "give rate= one entry per axis, None where there is no rate"
                )
            values = [None] * (record.y.ndim - 1) + values
        try:
            one_or_each = values[0] if len(values) == 1 else values
            readings.append(with_steps(record, one_or_each, name, are_rates=role == "rate"))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the file's {error}; dt= or rate= overrides it") from None
    if any(not np.allclose(reading.dt, readings[0].dt, rtol=1e-6, atol=0) for reading in readings):
        names = " and ".join(name for _, name in steps)
        raise ValueError(f"{names} give different steps: name the right one with dt= or rate=")
    return readings[0] if readings else record


def _list(variables: Variables) -> str:
    return ", ".join(f"{name} ({'x'.join(map(str, array.shape)) or 1})" for name, array in variables.items())
