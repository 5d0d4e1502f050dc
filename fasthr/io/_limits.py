"""How much a small file may ask for. docs/files.md states these limits."""

MAX_UNPACKED_BYTES = 4 * 2**30
ALWAYS_UNPACKED_BYTES = 256 * 2**20
MAX_COMPRESSION = 100
MAX_MEMBERS = 20_000
MAX_NESTING = 3
MAX_FILLED_SAMPLES = 2**27
_HONEST_GROWTH = 20


def archive_bytes(stored_bytes: int) -> int:
    """What an archive may unpack to. Measured samples hardly compress, so a bomb is stopped early."""
    return min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_COMPRESSION * stored_bytes))


def too_large(what: str, limit: int) -> ValueError:
    return ValueError(
        f"{what} unpacks to over the limit of {limit / 2**20:.0f} MiB for its size: "
        "if you trust it, unpack it yourself and give the signal"
    )


def require_unpackable(what: str, unpacked_bytes: int, stored_bytes: int) -> None:
    """An array of any size may be read, if the file is large enough to account for it."""
    if unpacked_bytes > (limit := max(MAX_UNPACKED_BYTES, _HONEST_GROWTH * stored_bytes)):
        raise too_large(what, limit)


def require_fillable(what: str, planned_samples: int, stored_samples: int) -> None:
    """For a header that calls for samples which the file does not hold."""
    if planned_samples > max(MAX_FILLED_SAMPLES, _HONEST_GROWTH * stored_samples):
        raise ValueError(
            f"{what} calls for {planned_samples} samples where {stored_samples} are stored: "
            "restore the original parameters"
        )
