"""Writers of small instrument files, byte by byte from the formats' layouts, and the signals in them."""

import io
import struct

import numpy as np

import fasthr

WIDTH_HZ, INDIRECT_WIDTH_HZ = 4000.0, 1000.0
LINE_HZ, INDIRECT_LINE_HZ = 750.0, -125.0
SCALE = 1e6  # large enough that integer storage loses little


def read_bytes(content, **options):
    return fasthr.io.read(io.BytesIO(content), **options)


def peak_hz(y, dt, low=-np.inf, high=np.inf):
    """The frequency of the spectrum's highest point between two limits."""
    hz = np.fft.fftfreq(16 * len(y), dt)
    return hz[np.argmax(np.abs(np.fft.fft(y, len(hz))) * ((low < hz) & (hz < high)))]


def fid(n_points=48, delay=0.0):
    """One line above the carrier, which starts after `delay` points."""
    time = (np.arange(n_points) - delay) / WIDTH_HZ
    return SCALE * np.exp((-60 + 2j * np.pi * LINE_HZ) * time) * (time >= 0)


def evolution(n_increments=6):
    return np.exp((-40 + 2j * np.pi * INDIRECT_LINE_HZ) * np.arange(n_increments) / INDIRECT_WIDTH_HZ)


def plane(n_increments=6):
    """What each 2-D scheme should come out as."""
    return np.outer(evolution(n_increments), fid())


def rows(scheme, n_increments=6):
    """The FIDs that a spectrometer records for `plane`."""
    turn = evolution(n_increments)
    alternating = turn * (-1) ** np.arange(n_increments)
    parts = {
        "phase-modulated": [turn],
        "states": [turn.real, turn.imag],
        "states-tppi": [alternating.real, alternating.imag],
        "echo-antiecho": [turn.conj(), turn],
    }[scheme]
    return np.outer(np.stack(parts, axis=1).ravel(), fid())


def assert_same(y, expected):
    np.testing.assert_allclose(y, expected, rtol=0, atol=3, strict=True)


def _interleaved(fids, dtype):
    values = np.ascontiguousarray(np.atleast_2d(fids), complex).view(float)
    return (np.rint(values) if np.dtype(dtype).kind == "i" else values).astype(dtype)


def write_jcamp(path, **values):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"##${key}= {value}" for key, value in values.items() if value is not None]
    path.write_text("\n".join(["##TITLE= Parameter file", "##$D= (0..2)", "0 1 0", *lines, "##END=", ""]))


def write_bruker(directory, fids, *, dtype="<i4", padded=True, acqu2s=None, **acqus):
    """The carrier is at 4 ppm of 500 MHz, and at 100 ppm of 125 MHz on the indirect axis."""
    values = _interleaved(fids, dtype)
    defaults = {
        "AQ_mod": 3,
        "BF1": 500.0,
        "SFO1": 500.002,
        "SW_h": WIDTH_HZ,
        "TD": values.shape[1],
        "BYTORDA": int(dtype[0] == ">"),
        "DTYPA": 2 if dtype[1] == "f" else 0,
        "GRPDLY": 0,
        "DSPFVS": 20,
    }
    write_jcamp(directory / "acqus", **defaults | acqus)
    if fids.ndim == 2:
        indirect = {"TD": len(fids), "BF1": 125.0, "SFO1": 125.0125, "SW": INDIRECT_WIDTH_HZ / 125.0125}
        write_jcamp(directory / "acqu2s", **indirect | (acqu2s or {}))
    content = b"".join(row.tobytes() + bytes(-row.nbytes % 1024 * padded) for row in values)
    (directory / ("ser" if fids.ndim == 2 else "fid")).write_bytes(content)
    return directory


def write_varian(directory, stored, *, dtype=">f4", status=0, scales=0, scans=1, **procpar):
    """`stored` goes to disk as it is. The carrier is at 4 ppm of 500 MHz."""
    values = _interleaved(stored, dtype)
    status |= {">i2": 0x1, ">i4": 0x5, ">f4": 0x9}[dtype]
    sizes = (len(values), 1, values.shape[1], values.itemsize, values[0].nbytes, values[0].nbytes + 28)
    scales, scans = (np.broadcast_to(each, len(values)) for each in (scales, scans))
    blocks = [
        struct.pack(">4hi4f", scales[n], status, n, 0, scans[n], 0, 0, 0, 0) + row.tobytes()
        for n, row in enumerate(values)
    ]
    (directory / "fid").write_bytes(struct.pack(">6i2hi", *sizes, 0, status, 1) + b"".join(blocks))
    entries = []
    for name, value in ({"reffrq": 500.0, "rfl": 1000.0, "rfp": 1000.0, "sw": WIDTH_HZ} | procpar).items():
        if isinstance(value, str):
            entries.append(f'{name} 2 2 8 0 0 2 1 0 1 64\n1 "{value}"\n0\n')
        else:
            numbers = " ".join(map(str, np.atleast_1d(value)))
            entries.append(
                f"{name} {3 if name == 'd2' else 1} 1 1e9 -1e9 0 2 1 0 1 64\n{np.size(value)} {numbers}\n0\n"
            )
    (directory / "procpar").write_text("".join(entries), "latin-1")
    return directory


def nmrpipe_bytes(fids, *, order="<", **fields):
    """The carriers are those of `write_bruker`."""
    from nmrglue.fileio.pipe import fdata_dic

    header = {
        "FDFLTORDER": 2.345,
        "FDDIMCOUNT": fids.ndim,
        **{f"FDDIMORDER{n}": axis for n, axis in enumerate((2, 1, 3, 4), start=1)},
        "FDSIZE": fids.shape[-1],
        "FDSPECNUM": len(np.atleast_2d(fids)),
        "FD2DPHASE": 2,
        **{"FDF2SW": WIDTH_HZ, "FDF2OBS": 500, "FDF2CAR": 4},
        **{"FDF1SW": INDIRECT_WIDTH_HZ, "FDF1OBS": 125, "FDF1CAR": 100},
    }
    words = np.zeros(512)
    for key, value in (header | fields).items():
        words[int(fdata_dic[key])] = value
    samples = np.concatenate([fids.real, fids.imag], axis=-1)
    return np.concatenate([words, samples.ravel()]).astype(order + "f4").tobytes()
