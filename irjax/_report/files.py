"""Writing a result so that a failure leaves the old file as it was."""

import contextlib
import os
import shutil
from pathlib import Path


def write_atomically(path: Path | str, content: str | bytes, partial_name: str | None = None) -> None:
    """After a kill or a full disk, the file holds either all of the old content or all of the new.

    The content goes first to a file of `partial_name` in the same folder, which then takes the old one's place.
    """
    target = Path(path).resolve()  # so that a link stays a link
    partial = target.with_name(partial_name or f".irjax-{os.getpid()}.partial")
    try:
        with open(partial, "wb") as stream:
            stream.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):  # there may be no old file
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
