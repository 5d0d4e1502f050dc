"""Commands, flags and help."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from fasthr import __version__
from fasthr._cli import values
from fasthr._cli.messages import UsageError, flag
from fasthr._common.choices import LINESHAPES
from fasthr._engine.options import NOISES, OPTIONS, PHASES

METHODS = ("estimate", "stsm", "mtsm", "esprit", "tensor-esprit", "puma", "tpuma")
# How to read the flag of an option, by the name of its check.
_READERS: dict[str, dict[str, Any]] = {
    "count": {"type": values.count, "metavar": "N"},
    "mode_count": {"type": values.count, "metavar": "N"},
    "positive": {"type": values.positive, "metavar": "V"},
    "probability": {"type": values.probability, "metavar": "P"},
    "noise_kind": {"choices": (*NOISES, "colored"), "metavar": "KIND"},
    "shape_name": {"choices": LINESHAPES, "metavar": "NAME"},
    "phase_kind": {"choices": PHASES, "metavar": "KIND"},
    "share": {"type": values.positive, "metavar": "V"},
    "switch": {"action": "store_true"},
}

_EXAMPLES = """examples:
  fasthr demo
  fasthr estimate ringdown.wav --plot ringdown.png
  fasthr peaks sample/10 --plot spectrum.png
  fasthr estimate --help
"""
_ESTIMATE_EXAMPLES = """examples:
  fasthr estimate ringdown.wav --plot ringdown.png
  fasthr estimate samples.txt --rate 48000 --modes 3
  fasthr estimate sample/10 --band 6.5 6.7 ppm --sort frequency
  fasthr estimate fid.npy --dt 2e-4 --band -865 -812 --output lines.csv
  fasthr estimate cube.npy --undamped --snapshot-axis 1 --band all --band 0 1
  fasthr estimate test.mat --variable response --skip 8 --format json
  fasthr estimate hits/*.csv --modes 3 --output all.csv
  cat samples.txt | fasthr estimate - --format csv
"""


_PEAKS_EXAMPLES = """examples:
  fasthr peaks sample/10 --plot spectrum.png
  fasthr peaks sample/10 --region 8.0 8.2 --region 5.8 6.0 --reference 8.1 1 --show integrals
  fasthr peaks sample/10 --band 6.5 6.7 ppm --output lines.csv
  fasthr peaks hsqc.fid --plot map.png
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.removeprefix('argument ')} (see {self.prog} --help)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="fasthr",
        description="Find the frequencies, dampings and amplitudes in a signal of any number of axes.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"fasthr {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    estimate = commands.add_parser(
        "estimate",
        help="fit the modes of a signal in a file",
        usage="fasthr estimate FILE [FILE ...] [options]",
        description="Fit a sum of damped exponentials, or of damped cosines if the signal is real.\n"
        "Negative damping decays. Error bars are one standard error.",
        epilog=_ESTIMATE_EXAMPLES,
    )
    _add_files(estimate)
    _add_fit_flags(estimate.add_argument_group("the fit"))
    _add_result_flags(estimate.add_argument_group("the results"))
    _add_reader_flags(estimate)
    _add_peaks_command(commands)
    for name, purpose in (
        ("demo", "estimate a noisy 3-D signal, and compare with the truth and the bound"),
        ("warmup", "compile every kernel now, so that no later run waits for it"),
    ):
        commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")

    arguments, unknown = parser.parse_known_args(values.join_bands(argv))
    if arguments.command in ("estimate", "peaks") and not any(word.startswith("-") for word in unknown):
        arguments.more_files = [*arguments.more_files, *unknown]  # those that follow a flag
    elif unknown:
        commands.choices.get(arguments.command, parser).error(f"unrecognized arguments: {' '.join(unknown)}")
    if arguments.command is None:
        parser.error(f"give a command: {', '.join(commands.choices)}")
    return arguments


def _add_fit_flags(group: Any) -> None:
    add = group.add_argument
    add("-n", "--modes", dest="n_modes", type=values.count, metavar="N", help="how many (default: find out)")
    add(
        "--band",
        type=values.bands,
        action="extend",
        metavar="LOW HIGH",
        help="report only this range of frequencies; also LOW:HIGH. Add ppm for chemical shifts. "
        "Give one per axis, with 'all' for a whole axis",
    )
    add(
        "--method",
        choices=METHODS,
        default="estimate",
        metavar="NAME",
        help=f"{', '.join(METHODS)}. Only the first, the default, counts modes and gives error bars",
    )
    damping = group.add_mutually_exclusive_group().add_argument
    damping("--undamped", action="store_true", default=None, help="hold the damping at 0")
    damping("--undamped-axes", type=values.integers, metavar="A,B", help="the same, on these axes only")
    add(
        "--snapshot-axis",
        type=values.integer,
        metavar="A",
        help="the axis, from 0, along which modes are shared and amplitudes are free",
    )
    add("--prior", metavar="FILE", help="the lines to fit, as an AMARES table in CSV")
    add(
        "--others",
        action="store_true",
        default=None,
        help="with --prior: find unnamed modes beside its lines",
    )
    add(
        "--start",
        type=values.per_axis(values.number),
        metavar="SECONDS",
        help="the time of the first sample, in place of the file's dead time: one, or one per axis",
    )
    add("--batch-axes", type=values.count, metavar="N", help="the first N axes count separate signals")
    add("--ignore-nan", action="store_true", help="take NaN and infinite samples as missing")
    for name, option in OPTIONS.items():
        if option.flag:
            meaning = option.meaning[0].lower() + option.meaning[1:].removesuffix(".")
            default = f" (default: {option.default})" if option.default else ""
            add(flag(name), default=None, help=meaning + default, **_READERS[option.check])


def _add_output_flags(group: Any) -> None:
    add = group.add_argument
    add("--format", choices=("table", "csv", "json"), help="default: by the ending of --output, else table")
    add("-o", "--output", metavar="FILE", help="write here instead of to standard output")
    add("--progress", action="store_true", help="show files, voxels or modes done, even off a terminal")
    add("--plot", metavar="FILE", help="draw the fit in a .png, .jpg, .pdf or .svg file")


def _add_result_flags(group: Any) -> None:
    _add_output_flags(group)
    add = group.add_argument
    add("--sort", choices=("energy", "frequency"), default="energy", help="default: strongest first")
    add(
        "--plot-view",
        choices=("magnitude", "db", "real", "time", "contour"),
        help="default: magnitude in 1-D, db for maps",
    )


def _add_files(command: Any) -> None:
    command.add_argument(
        "file", metavar="FILE", help="a file, an archive, a spectrometer's directory, or - for standard input"
    )
    command.add_argument("more_files", nargs="*", default=[], help=argparse.SUPPRESS)


def _add_peaks_command(commands: Any) -> None:
    peaks = commands.add_parser(
        "peaks",
        help="list the lines and integrals of an NMR spectrum",
        usage="fasthr peaks FILE [FILE ...] [options]",
        description="From an NMR decay to its lines and integrals, with no phasing.\n"
        "Places are in ppm if the file has that scale. Error bars are one standard error.",
        epilog=_PEAKS_EXAMPLES,
    )
    _add_files(peaks)
    add = peaks.add_argument_group("the spectrum").add_argument
    add(
        "--band",
        type=values.bands,
        action="extend",
        metavar="LOW HIGH",
        help="list only these lines; in Hz, or add ppm. Give one per axis",
    )
    add(
        "--region",
        type=values.regions,
        action="extend",
        metavar="LOW HIGH",
        help="integrate this range; may be repeated (default: the multiplets that it finds)",
    )
    add("--regions", metavar="FILE", help="the same, from the first two columns of a table")
    add(
        "--reference",
        type=values.reference,
        metavar="PLACE [VALUE]",
        help="the region that holds PLACE has this integral, or 1 "
        "(default: the first region given, or else a typical multiplet, is 1)",
    )
    add("--threads", type=values.count, metavar="N", help="the most threads to use")
    group = peaks.add_argument_group("the results")
    group.add_argument(
        "--show",
        choices=("lines", "integrals"),
        help="only this table (default: both; in CSV, integrals if regions are given, else lines)",
    )
    _add_output_flags(group)
    _add_reader_flags(peaks)
    peaks.set_defaults(
        batch_axes=None, snapshot_axis=None, ignore_nan=False, start=None, plot_view=None, trace=False
    )


def _add_reader_flags(command: Any) -> None:
    group = command.add_argument_group("reading FILE (where it is ambiguous, the error names the flag)")
    step = group.add_mutually_exclusive_group().add_argument
    step(
        "--dt",
        type=values.steps,
        metavar="SECONDS",
        help="the sampling step, in place of the file's: one, one per axis (0.01,none,2e-4), "
        "or the name of a variable",
    )
    step("--rate", type=values.steps, metavar="HZ", help="the sampling rate, likewise")
    add = group.add_argument
    add("--skip", type=values.index, default=0, metavar="N", help="drop N samples from the start")
    add("--input-format", metavar="NAME", help="such as text, bruker or iq (default: from the content)")
    add("--variable", metavar="NAME", help=".npz, .mat and HDF5: the array that holds the signal")
    add("--columns", metavar="A[,B]", help="text: the signal, or its two parts, by name or from 0; or all")
    add("--time", metavar="NAME", help="the column or variable that holds the sampling times")
    add("--delimiter", type=values.delimiter, metavar="CHAR", help="text: a character, tab or space")
    add("--decimal", metavar="CHAR", help="text: the decimal mark")
    add("--encoding", metavar="CODEC", help="text: such as latin-1")
    add("--channel", type=values.channels, metavar="A[,B]", help="one channel, by name or from 0; or I and Q")
    add("--recording", type=values.index, metavar="N", help="one of several recordings in the file, from 0")
    add("--member", metavar="NAME", help="archives: the experiment or file to read")
    add("--sample-type", metavar="TYPE", help="raw I/Q: such as cf32, ci16 or cu8")
    add("--scaled", action="store_true", help="NMR: multiply the stored samples by the maker's scale")
    add(
        "--scheme",
        type=values.per_axis(str),
        metavar="NAME",
        help="NMR indirect axes: states, states-tppi, echo-antiecho, phase-modulated or array",
    )
    add(
        "--mirrored",
        type=values.per_axis(values.yes_or_no),
        metavar="yes|no",
        help="NMR indirect axes: whether they run backwards",
    )
    add(
        "--ppm-scale",
        type=values.ppm_scale,
        metavar="MHZ[,PPM]",
        help="NMR: the spectrometer's frequency, and the shift of 0 Hz (default: 0), in place of the file's",
    )
    add("--group-delay", type=values.number, metavar="SAMPLES", help="NMR: the digital filter's delay")
