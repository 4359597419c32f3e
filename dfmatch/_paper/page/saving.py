"""Writes a file so that a failure, such as a full disk, leaves the old one as it was."""

import errno
import os
import secrets
import shutil
from pathlib import Path


def write_whole(file: Path, content: bytes) -> None:
    if file.exists() and not file.is_file():  # A pipe or a device cannot be replaced.
        file.write_bytes(content)
        return
    file = file.resolve()  # A link stays one.
    if file.exists() and not os.access(file, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(file))
    draft = file.with_name(f".dfmatch-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            shutil.copymode(file, draft)
        draft.replace(file)
    except OSError as error:
        error.filename = str(file)
        raise
    finally:
        draft.unlink(missing_ok=True)
