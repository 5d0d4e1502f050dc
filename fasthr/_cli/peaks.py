"""`fasthr peaks`: from NMR files to lines, integrals and pictures."""

import json
import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fasthr
from fasthr import nmr
from fasthr._cli import report, results
from fasthr._cli.bands import band_limits
from fasthr._cli.jobs import Job, run_on_files
from fasthr._cli.messages import UsageError
from fasthr._cli.reading import read_record
from fasthr._cli.values import Band
from fasthr._model import storage
from fasthr._model.fit import Fit
from fasthr._model.frames import linewidth_errors
from fasthr._model.table import align
from fasthr._model.warnings import Words
from fasthr.io import Record
from fasthr.nmr._integrals import sums_over
from fasthr.nmr._multiplets import typical


class Spectrum(NamedTuple):
    file: str
    record: Record
    fitted: Fit  # from high to low
    band: Any
    integrals: nmr.Integrals | None  # in 1-D


def run(arguments: Namespace) -> int:
    if arguments.regions is not None:
        arguments.region = [*(arguments.region or ()), *_read_regions(Path(arguments.regions).expanduser())]
    inputs = [arguments.regions] if arguments.regions else []
    return run_on_files(Job(_fit, _draw, _comments, _as_text), arguments, inputs)


def _read_regions(path: Path) -> list[Band]:
    """A first line that does not start with two numbers is a heading."""
    regions = []
    lines = [
        line
        for line in path.read_text("utf-8-sig", "replace").splitlines()
        if line.strip()[:1] not in ("", "#")
    ]
    for number, line in enumerate(lines):
        try:
            low, high = sorted(map(float, line.replace(",", " ").replace(";", " ").split()[:2]))
        except ValueError:
            if number:
                raise UsageError(f"--regions {path}: {line[:40]!r} does not start with two limits") from None
        else:
            regions.append(Band(low, high, None))
    if not regions:
        raise UsageError(f"--regions {path} holds no region: give two limits on each line")
    return regions


def _fit(file: str, arguments: Namespace, progress: bool) -> Spectrum:
    record = read_record(file, arguments)
    if record.batch_axes:
        raise ValueError('this is a grid of signals: use "fasthr estimate --phase shared --lineshape shared"')
    is_map = len(record._mode_axes) > 1
    if is_map and (arguments.region or arguments.reference or arguments.show == "integrals"):
        raise ValueError("integrals are for a spectrum in 1-D: in a map, a peak's magnitude is its volume")
    band = band_limits(arguments.band, record)
    regions = arguments.region and [_limits(region, record) for region in arguments.region]
    fit = nmr.peaks(record, band=band, threads=arguments.threads, progress=progress)
    fit = fit[np.lexsort(fit.frequency.T)[::-1]]
    return Spectrum(
        file, record, fit, band, None if is_map else _integrals(fit, regions, arguments.reference)
    )


def _limits(region: Band, record: Record) -> tuple[float, float]:
    if region.unit == "ppm" and record.ppm[-1] is None:
        raise UsageError("--region is in ppm, but the file has no ppm scale: give --ppm-scale MHZ")
    low, high = record.to_ppm(region[:2]) if region.unit == "hz" and record.ppm[-1] else region[:2]
    return low, high


def _integrals(fit: Fit, regions: Any, reference: Any) -> nmr.Integrals:
    if reference is None:
        _, _, sums, centres = sums_over(fit, regions)
        if sums.any():
            row = np.flatnonzero(sums if regions else sums == typical(sums))[0]
            reference = centres[row], 1.0
    return nmr.integrals(fit, regions, reference=reference)


def _draw(spectrum: Spectrum, arguments: Namespace) -> Any:
    return fasthr.plot.spectrum(spectrum.record, spectrum.fitted, spectrum.integrals, band=spectrum.band)


def _comments(spectrum: Spectrum, arguments: Namespace) -> Iterator[str]:
    fit = spectrum.fitted
    yield from (
        f"warning: {line}"
        for line in fit._explanations(
            Words("fasthr estimate --robust", "--modes in fasthr estimate", "--band", arguments.skip)
        )
    )
    if not fit.converged or fit.stop_reason == "max_modes":
        yield f"warning: the search ended early, with {fit.stop_reason}: lines may be missing or off"
    elif not len(fit):
        yield "no line stands above the noise" + " in this band" * any(arguments.band or ())


def _line_columns(spectrum: Spectrum) -> dict[str, NDArray[Any]]:
    fit, scale = spectrum.fitted, spectrum.record.ppm[-1]
    assert spectrum.integrals is not None
    frequency, error, factor = fit.frequency[:, 0], fit.std.frequency[:, 0], spectrum.integrals.scale
    columns = (
        {}
        if scale is None
        else {"shift": scale.to_ppm(frequency), "shift_std": error / abs(scale.hz_per_ppm)}
    )
    return columns | {
        "frequency": frequency,
        "frequency_std": error,
        "linewidth": fit.linewidth[:, 0],
        "linewidth_std": linewidth_errors(fit)[:, 0],
        "integral": factor * fit.magnitude,
        "integral_std": factor * fit.std.magnitude,
    }


def _table(spectrum: Spectrum, show: str | None) -> str:
    fit, integrals, sections = spectrum.fitted, spectrum.integrals, []
    assert integrals is not None
    if show != "integrals" and len(fit):
        values, unit = _line_columns(spectrum), report.units(spectrum.record, -1)[0]
        place = {"shift": "shift (ppm)"} if "shift" in values else {"frequency": f"frequency ({unit})"}
        headings = place | {"linewidth": f"width ({unit})", "integral": "integral"}
        sections.append(
            align(
                {
                    heading: report.with_error_bars(values[name], values[f"{name}_std"])
                    for name, heading in headings.items()
                }
            )
        )
    if show != "lines" and len(integrals):
        sections.append(repr(integrals))
    phase, delay = fit.shared_phase or (0, 0)
    ending = (
        f"{len(fit)} line{'s' * (len(fit) != 1)}; integral 1 is magnitude {1 / integrals.scale:.6g}\n"
        f"phase in degrees: {math.degrees(phase):.1f} at the carrier, "
        f"{360 * delay / fit.dt[0]:+.1f} from edge to edge"
    )
    return "".join(f"{line.rstrip()}\n" for line in "\n\n".join([*sections, ending]).splitlines())


def _csv(spectrum: Spectrum, show: str) -> str:
    assert spectrum.integrals is not None
    columns = _line_columns(spectrum) if show == "lines" else spectrum.integrals._columns()
    count = len(columns["integral"])
    columns |= {f"warning_{code}": np.ones(count, int) for code in spectrum.fitted.warnings}
    rows = zip(*(entries.tolist() for entries in columns.values()), strict=True)
    return "".join(f"{','.join(map(str, row))}\n" for row in (columns, *rows))


def _text(spectrum: Spectrum, format: str, arguments: Namespace) -> str:
    if spectrum.integrals is None:
        return report.FORMATS[format](spectrum.fitted, spectrum.record)
    if format == "table":
        return _table(spectrum, arguments.show)
    if format == "csv":
        return _csv(spectrum, arguments.show or ("integrals" if arguments.region else "lines"))
    integrals = spectrum.integrals._columns() | {
        "unit": spectrum.integrals.unit,
        "scale": spectrum.integrals.scale,
    }
    fields = json.loads(report.as_json(spectrum.fitted, spectrum.record))
    return f"{storage.dumps(fields | {'integrals': integrals})}\n"


def _as_text(spectra: list[Spectrum], format: str, arguments: Namespace, names_files: bool) -> str:
    parts = [({"file": each.file} if names_files else {}, _text(each, format, arguments)) for each in spectra]
    if format == "json" and names_files:
        return f"{json.dumps([place | json.loads(text) for place, text in parts], indent=1)}\n"
    return results.joined(parts, format)
