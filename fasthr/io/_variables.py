"""Named arrays: which is the signal, and which give its step, times and mask."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from fasthr._common import validate
from fasthr._common.text import listing
from fasthr._records.record import Record, make_record, with_steps
from fasthr._records.times import timed_record
from fasthr.io._options import Options

Variables = dict[str, Any]  # arrays, or objects that have their shape, size and dtype and convert to them

_NAMES_BY_ROLE = {
    "dt": re.compile(r"dt|dwell_?time|xinc|wf_increment|sampl(e|ing)_?interval", re.IGNORECASE),
    "rate": re.compile(r"fs|rate|.*sampl(e|ing)_?rate", re.IGNORECASE),
    "time": re.compile(r"t|times?", re.IGNORECASE),
    "mask": re.compile(r"mask", re.IGNORECASE),
}


def has_role(name: str) -> bool:
    return any(pattern.fullmatch(_parts(name)[-1]) for pattern in _NAMES_BY_ROLE.values())


def _parts(name: str) -> list[str]:
    """The structs or groups that lead to a variable, then its own name."""
    return re.split(r"[./]", name)


def from_variables(everything: Variables, options: Options) -> Record:
    variables = {name: array for name, array in everything.items() if array.dtype.kind in "biufc"}
    if not variables:
        raise ValueError("the file holds no array of numbers: save the signal as one")
    for option in ("variable", "time", "dt", "rate"):
        name = getattr(options, option)
        if isinstance(name, str) and name.startswith("/") and name not in variables:  # an HDF5 path
            options = replace(options, **{option: (name := name[1:])})  # type: ignore[arg-type]
        is_name = isinstance(name, str) or (option == "time" and name is not None)
        if is_name and name not in variables:
            listed = with_shapes((option in ("variable", "time") and series(variables)) or variables)
            raise ValueError(f"{option}={name!r} is not one of the file's numeric arrays: {listed}")
    name = options.variable or _signal_name(variables, options)
    y = validate.signal(np.asarray(variables[name]), name)
    masks = _companions(variables, name, "mask")
    mask = validate.sample_mask(np.asarray(variables[masks[0]]), y.shape) if masks else None

    steps = _step_variables(variables, name, options)
    step_is_known = options.sets_step or bool(steps)
    time = _time_variable(variables, name, options, step_is_known)
    if time is None:
        record = make_record(y, mask=mask)
    else:
        record = timed_record(y, mask, np.asarray(variables[time]), None, step_is_known)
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
        and not has_role(name)
    ]
    if len(candidates) == 1:
        return candidates[0]
    if "y" in candidates and "dt" in variables:
        return "y"
    listed = {name: variables[name] for name in candidates} or series(variables)
    if not listed:
        raise ValueError(
            f"the file holds only single numbers ({listing(variables)}): save the signal as an array"
        )
    raise ValueError(f"the signal could be any of {with_shapes(listed)}: choose one with variable=")


def series(variables: Variables) -> Variables:
    """Those that could be a signal or its times."""
    return {
        name: array for name, array in variables.items() if array.size > 1 and array.dtype.kind in "biufc"
    }


def _companions(variables: Variables, signal: str, role: str) -> list[str]:
    """Those named for `role` among the signal's attributes, and in the structs or groups around it."""
    return [
        name
        for name in variables
        if name != signal
        and _parts(name)[:-1] == _parts(signal)[: len(_parts(name)) - 1]
        and _NAMES_BY_ROLE[role].fullmatch(_parts(name)[-1])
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
            None if role == "dt" and value == 1 else value for value in np.ravel(variables[name]).tolist()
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


def with_shapes(variables: Variables) -> str:
    return listing(f"{name} ({'x'.join(map(str, array.shape)) or 1})" for name, array in variables.items())
