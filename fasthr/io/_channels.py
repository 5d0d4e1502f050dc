"""Files with several channels or recordings: choosing among them, and making snapshots of the rest."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fasthr._common import validate
from fasthr._common.text import listing
from fasthr._records.record import Record
from fasthr.io._options import Options


def without_unit(name: str) -> str:
    return re.split(r"\s*[(\[]", name)[0]


def find_name(names: Sequence[str], wanted: str) -> int | None:
    """The place of the one name that matches: exactly, else in any case, else without its unit."""
    for spelling in (str, str.casefold, lambda name: without_unit(name).casefold()):
        matches = [place for place, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(matches) == 1:
            return matches[0]
    return None


def chosen_recordings(recordings: list[Any], options: Options) -> list[Any]:
    if options.recording is None:
        return recordings
    if validate.integer(options.recording, "recording", least=0) >= len(recordings):
        raise ValueError(f"recording={options.recording}: give one of 0 to {len(recordings) - 1}")
    return [recordings[options.recording]]


def from_recordings(recordings: list[Record], options: Options) -> Record:
    """One record from recordings of shape (channels, samples). They are never put end to end."""
    recordings = chosen_recordings(recordings, options)
    records = [with_channel(recording, options.channel) for recording in recordings]
    first = records[0]
    if len(records) == 1:
        return first
    if any(
        (each.y.shape, each.channel_names) != (first.y.shape, first.channel_names)
        or not math.isclose(each.dt[-1], first.dt[-1], rel_tol=1e-6)
        for each in records
    ):
        raise ValueError(
            f"the file holds {len(records)} recordings that differ in length, step or channels: "
            f"choose one of 0 to {len(records) - 1} with recording="
        )
    masks = [np.ones(each.y.shape, bool) if each.mask is None else each.mask for each in records]
    channels = [f", {name}" for name in _names(first)] if first.y.ndim > 1 else [""]
    return Record(
        y=np.vstack([each.y for each in records]),
        dt=(1.0, first.dt[-1]),
        time_unit=(None, first.time_unit[-1]),
        start=(0.0, first.start[-1]),
        ppm=(None, first.ppm[-1]),
        mask=None if all(each.mask is None for each in records) else np.vstack(masks),
        snapshot_axis=0,
        channel_names=tuple(f"recording {n}{channel}" for n in range(len(records)) for channel in channels),
    )


def with_channel(record: Record, choice: Any) -> Record:
    """The chosen snapshot, or two as I and Q. With no choice all stay, and a single one loses its axis."""
    axis, names = record.snapshot_axis, _names(record)
    assert axis is not None
    if choice is None and len(names) > 1:
        return record
    entries = (
        [0] if choice is None else [choice] if isinstance(choice, str) or not np.iterable(choice) else choice
    )
    chosen = [0] if choice is None else [_find_channel(names, entry) for entry in entries]
    if len(chosen) not in (1, 2) or None in chosen or (len(chosen) == 2 and record.y.dtype.kind == "c"):
        named = f" or a name ({listing(names)})" if record.channel_names else ""
        pair = ", or two for I and Q" * (record.y.dtype.kind != "c")
        raise ValueError(f"channel={choice!r}: give one of 0 to {len(names) - 1}{named}{pair}")
    places = [place for place in chosen if place is not None]
    parts = [record.y.take(place, axis) for place in places]
    mask = None if record.mask is None else np.asarray(record.mask.take(places, axis).all(axis))

    def without_axis(entries: tuple[Any, ...] | None) -> Any:
        rest = () if entries is None else entries[:axis] + entries[axis + 1 :]
        return rest or None

    times = without_axis(record.times)
    return replace(
        record,
        y=parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1],
        mask=None if mask is None or mask.all() else mask,
        snapshot_axis=None,
        channel_names=None,
        times=times if times and any(each is not None for each in times) else None,
        **{
            name: without_axis(getattr(record, name))
            for name in ("dt", "time_unit", "start", "ppm", "axis_names")
        },
    )


def _names(record: Record) -> Sequence[str]:
    return record.channel_names or [f"channel {n}" for n in range(record.y.shape[record.snapshot_axis or 0])]


def _find_channel(names: Sequence[str], entry: Any) -> int | None:
    if isinstance(entry, str):
        return find_name(names, entry.strip())
    number = validate.integer(entry, "channel", least=0)
    if (named := find_name(names, str(number))) not in (None, number):
        raise ValueError(
            f"channel={number} could be a name or a count from 0: give the name in full, "
            f"as in channel={names[named or 0]!r}"
        )
    return number if number < len(names) else None
