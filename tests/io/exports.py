"""Writers of small exported files, from the formats' layouts or with their own libraries."""

import io
import json
import struct
import zipfile

import numpy as np

from tests.io.files import WIDTH_HZ, fid

STEP = 2e-4
VOLTS = np.round(np.exp(-np.arange(40) / 20) * np.cos(np.arange(40) * np.array([[0.7], [1.1]])), 5)


def _rows(form):
    return [form.format(n=n, t=(n - 10) * STEP, a=a, b=b) for n, (a, b) in enumerate(VOLTS.T)]


def _tektronix(n_channels):
    settings = ["Record Length,4.000000e+01,", f"Sample Interval,{STEP:e},", "Trigger Point,1.0e+01,", ",,"]
    settings += ["Source,CH1,", "Vertical Units,V,", "Vertical Scale,2.0e-01,", "Horizontal Units,s,"]
    settings += [",,"] * (40 - len(settings))
    parts = [_rows(",{t:17.12f},{" + name + ":10.5f},") for name in "ab"[:n_channels]]
    return [",".join(setting + part[n] for part in parts) for n, setting in enumerate(settings)]


_SIGLENT = [
    "Record Length,Analog:40",
    f"Sample Interval,CH1:{STEP:.7f}",
    "Vertical Scale,CH1:0.5",
    "Source,CH1",
]
_SCOPE_LINES = {
    "Tektronix": _tektronix(1),
    "Tektronix, two": _tektronix(2),
    "Tektronix, settings above": [
        *(
            "Model,MSO54",
            "Record Length,40",
            f"Sample Interval,{STEP}",
            *(f"Setting {n},{n}.5" for n in range(50)),
        ),
        *("", "TIME,CH1", *_rows("{t:e},{a}")),
    ],
    "Keysight": ["x-axis,1", "second,Volt", *_rows("{t:+.5E},{a:+.5E}")],
    "Keysight, two": ["x-axis,1,2", "second,Volt,Volt", *_rows("{t:+.5E},{a:+.5E},{b:+.5E}")],
    "Siglent": [*_SIGLENT, "Second,Volt", *_rows(" {t:.11f},{a}")],
    "Siglent, two": [*_SIGLENT, "Second,Volt,Volt", *_rows(" {t:.11f},{a},{b}")],
    "Rigol": ["X,CH1,Start,Increment,", f"Sequence,Volt,-2.0e-03,{STEP:e},", *_rows("{n},{a:e},")],
    "Rigol, two": ["CH1,CH2,Start,Increment,", f"Volt,Volt,-2.0e-03,{STEP:e}", *_rows("{a:e},{b:e},")],
    "Rigol, seconds": ["X,CH1,", "Second,Volt,", *_rows("{t:e},{a:e},")],
    "a rate": ["Logger 7", "Sampling rate: 5 kHz", *_rows("{a}")],
    "a comment": ["# dt (ms) = 0.2", *_rows("{a}")],
    "coarse times": ["Sample Rate;5000;Hz", "time;y", *_rows("{t:.3f};{a:.5f}")],
}
SCOPES = {name: "\r\n".join([*lines, ""]).encode() for name, lines in _SCOPE_LINES.items()}


def lvm(blocks, *, starts=None, times=None, dimension="Time"):
    """Blocks of shape (2, samples), under one header unless each has its own start."""
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t,", "***End_of_Header***\t", "\t"]
    clock = iter(times if times is not None else ())
    for number, block in enumerate(blocks):
        if starts or not number:
            header = {"Samples": block.shape[1], "X_Dimension": dimension, "Delta_X": STEP}
            header["X0"] = starts[number] if starts else 0
            lines += ["Channels\t2\t\t", *(f"{key}\t{value}\t{value}\t" for key, value in header.items())]
            lines += ["***End_of_Header***\t\t\t", "X_Value\tForce\tResponse\tComment"]
        lines += [
            f"{next(clock, '')}\t{a:f}\t{b:f}" + "\tA note" * (not n) for n, (a, b) in enumerate(block.T)
        ]
    return "\n".join([*lines, ""]).replace(".", ",").encode()


def _lettered(value, positive, negative):
    digits = str(abs(value))
    return (negative if value < 0 else positive)[int(digits[0])] + digits[1:]


def _jcamp_rows(values, form):
    for first in range(0, len(values), 8):
        row = values[first : first + 8]
        if form in ("AFFN", "PAC"):
            yield f"{first}" + "".join(f" {value:E}" if form == "AFFN" else f"{value:+}" for value in row)
        elif form == "SQZ":
            yield f"{first}" + "".join(_lettered(value, "@ABCDEFGHI", " abcdefghi") for value in row)
        else:
            row, text = values[first : first + 9], ""
            steps = np.diff(row)
            for run in np.split(steps, np.flatnonzero(np.diff(steps)) + 1):
                text += _lettered(run[0], "%JKLMNOPQR", " jklmnopqr") + " STUVWXYZs"[len(run)] * (
                    len(run) > 1
                )
            yield f"{first}" + _lettered(row[0], "@ABCDEFGHI", " abcdefghi") + text


def jcamp(y, form="DIFDUP", kind="NMR FID", **vendor):
    """`y` holds whole numbers, and is stored with a factor of 2."""
    lines = [
        "##TITLE= A test",
        "##JCAMP-DX= 5.01 $$ by hand",
        f"##DATA TYPE= {kind}",
        "##DATA CLASS= NTUPLES",
    ]
    lines += [f"##${key}= {value}" for key, value in ({"SF": 500.0, "SFO1": 500.002} | vendor).items()]
    lines += ["##NTUPLES= NMR FID", "##SYMBOL= X, R, I", f"##VAR_DIM= {len(y)}, {len(y)}, {len(y)}"]
    lines += ["##UNITS= SECONDS, ARBITRARY UNITS, ARBITRARY UNITS", f"##FACTOR= {1 / WIDTH_HZ}, 2, 2"]
    lines += ["##FIRST= 0, 0, 0", f"##LAST= {(len(y) - 1) / WIDTH_HZ}, 0, 0"]
    for symbol, part in (("R", y.real), ("I", y.imag)):
        lines += [f"##PAGE= {symbol}", f"##DATA TABLE= (X++({symbol}..{symbol})), XYDATA"]
        lines += _jcamp_rows(np.rint(part).astype(int), form)
    return "\r\n".join([*lines, "##END NTUPLES= NMR FID", "##END=", ""]).encode()


def jeol(y, *, order="<", unit=28, **texts):
    """The carrier is at 4 ppm of 500 MHz."""
    entries = [(2, "X_OFFSET", struct.pack(order + "d8x", 4.0))]
    entries += [(0, name, text.encode().ljust(16)) for name, text in texts.items()]
    parameters = struct.pack(order + "4I", 64, 0, len(entries), 0) + b"".join(
        struct.pack(order + "16x16si28s", value, kind, name.encode().ljust(28))
        for kind, name, value in entries
    )
    header = bytearray(1360)
    for offset, form, *values in [
        (0, "8sBBHBBB", b"JEOL.NMR", order == "<", 1, 2, 1, 0x80, 1),
        (24, "B", 3),
        (32, "BB", 1, unit),
        (48, "8s", "Caf\xe9".encode("latin-1")),
        (176, "8I", len(y), *[1] * 7),
        (240, "I", len(y) - 1),
        (336, "d", (len(y) - 1) / WIDTH_HZ),
        (1064, "d", 500.0),
        (1212, "I", len(header)),
        (1284, "I", len(header) + len(parameters)),
    ]:
        struct.pack_into(">" + form, header, offset, *values)
    return bytes(header) + parameters + np.array([y.real, -y.imag], order + "f8").tobytes()


def write_spinsolve(directory, y, name="data.1d", protocol="1D PROTON"):
    """The carrier is at 4 ppm of 500 MHz."""
    rows, is_1d = np.atleast_2d(y).conj().astype("<c8"), y.ndim == 1
    header = struct.pack("<12s5i", b"SORPATAD1.1V", 504 if is_1d else 501, *rows.shape[::-1], 1, 1)
    abscissa = np.arange(rows.shape[1] * is_1d, dtype="<f4").tobytes()
    (directory / name).write_bytes(header + abscissa + rows.tobytes())
    settings = {"Protocol": f'"{protocol}"', "b1Freq": "500.0d", "dwellTime": 250, "lowestFrequency": 0}
    (directory / "acqu.par").write_text(
        "".join(f"{key:<20} = {value}\r\n" for key, value in settings.items())
    )
    return directory


def nifti(y=None, *, version=2, unit="sec", dwell=1 / WIDTH_HZ, **metadata):
    """`y` has the file's axes, and the sense of rotation that fasthr gives it for protons."""
    import nibabel

    y = fid().reshape(1, 1, 1, -1) if y is None else y
    image = (nibabel.Nifti2Image if version == 2 else nibabel.Nifti1Image)(y.conj(), np.eye(4))
    image.header["pixdim"][4], image.header["intent_name"] = dwell, b"mrs_v0_9"
    image.header.set_xyzt_units("mm", unit)
    metadata = {"SpectrometerFrequency": [500.0], "ResonantNucleus": ["1H"]} | metadata
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(metadata).encode()))
    return image.to_bytes()


def write_sigmf(directory, content, datatype, captures=(), **overall):
    overall = {"datatype": datatype, "sample_rate": 1e6, "version": "1.2.0"} | overall
    metadata = {
        "global": {f"core:{key}": value for key, value in overall.items()},
        "captures": [{f"core:{key}": value for key, value in each.items()} for each in captures],
        "annotations": [],
    }
    (directory / "burst.sigmf-data").write_bytes(content)
    (directory / "burst.sigmf-meta").write_text(json.dumps(metadata))
    return directory / "burst.sigmf-meta"


def touchstone(megahertz, columns):
    lines = ["! A made-up sweep", "# MHz S RI R 50"]
    for frequency, row in zip(megahertz, np.transpose(columns), strict=True):
        lines.append(f"{frequency} " + " ".join(f"{value.real} {value.imag}" for value in row))
    return "\n".join([*lines, ""]).encode()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name if isinstance(name, zipfile.ZipInfo) else zipfile.ZipInfo(name), content, 8)
    return file.getvalue()


def contents(directory, prefix=""):
    files = sorted(path for path in directory.rglob("*") if path.is_file())
    return {prefix + path.relative_to(directory).as_posix(): path.read_bytes() for path in files}
