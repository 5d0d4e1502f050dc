"""Time beside accuracy. Each section yields its headings, then its rows."""

import functools

import numpy as np
import scipy.fft

import fasthr
from asv_benchmarks import data, peers
from asv_benchmarks.accuracy import residual_rms
from asv_benchmarks.rows import ROWS, Trials, call_for
from asv_benchmarks.timing import side_by_side

SECONDS_PER_RIVAL = 4


def duration(seconds):
    return (
        f"{seconds * 1e6:.0f} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.1f} s"
    )


def in_ffts(seed):
    yield (
        "Shape",
        "Modes",
        "One FFT",
        "`stsm`, `mtsm`",
        "`plan.estimate`",
        "`plan.track`",
        "Count found",
        "One-off",
    )
    for name, row in ROWS.items():
        trials = Trials(row, seed)
        targets = dict(zip(("sparse", "estimate", "track"), row.targets, strict=True))
        calls = {
            method: call_for(method, row)
            for method in ("fft", *targets, "count", "one-off")
            if targets.get(method, True)
        }
        seconds = side_by_side(calls, trials.frames)
        cells = [
            f"**{seconds[method] / seconds['fft']:.1f}** of {target} ({trials.over_bound(calls[method]):.2f})"
            if target
            else ""
            for method, target in targets.items()
        ]
        relative = [f"{seconds[method] / seconds['estimate']:.2f}x" for method in ("count", "one-off")]
        yield name, row.count, duration(seconds["fft"]), *cells, *relative


def beside_the_rivals(seed):
    yield "Shape", "Rival", "Times slower", "Its error", "fasthr's error", "Frames"
    for name, row in ROWS.items():
        trials, ours = Trials(row, seed), call_for("estimate", row)
        for rival, method in peers.rivals(row.shape, row.count).items():
            theirs = functools.partial(_with_count, method, row.count)
            once = side_by_side({rival: theirs}, [trials.frames[0][:1]], rounds=1)[rival]
            draws = int(np.clip(SECONDS_PER_RIVAL / 3 / once / len(trials.frames), 1, trials.draws))
            few = [frames[:draws] for frames in trials.frames]
            seconds = side_by_side({"ours": ours, "theirs": (theirs, few)}, trials.frames, rounds=2)
            scores = [trials.score(call, draws) for call in (theirs, ours)]
            errors = [f"{error:.2f}" + f", and {lost} lost a mode" * (lost > 0) for error, lost in scores]
            yield name, rival, f"{seconds['theirs'] / seconds['ours']:,.0f}", *errors, draws * len(few)


def _with_count(method, count, y):
    return method(y, count)


def measured_data(seed):
    yield "Signal", "Modes", "Method", "Time", "FFTs", "Residual RMS"
    if not data.is_given():
        yield "set FASTHR_DATA to the folder of measured signals", *[""] * 5
        return
    for name, count in [("mrs_voxel", 20), ("radar_cube", 20), ("nmr_jres", 10), ("nmr_states", 10)]:
        y = data.signal(name).astype(complex)
        methods = {"`estimate`": functools.partial(fasthr.estimate, threads=1)}
        if "hlsvdpropy" in peers.rivals(y.shape, count):
            methods["hlsvdpropy"] = peers.hlsvd
        calls = {label: functools.partial(_with_count, method, count) for label, method in methods.items()}
        seconds = side_by_side({"fft": (scipy.fft.fftn, [[y] * 20]), **calls}, [[y]])
        for label, call in calls.items():
            ffts, residual = seconds[label] / seconds["fft"], residual_rms(y, call(y))
            yield (
                f"{name}, {'x'.join(map(str, y.shape))}",
                count,
                label,
                duration(seconds[label]),
                f"{ffts:,.0f}",
                f"{residual:.2f}",
            )
