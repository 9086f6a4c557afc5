"""Checking an `.npz` archive before NumPy allocates what its headers claim."""

import math
import zipfile

from numpy.lib import format as npy


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """The bytes of its arrays. Raises `BadZipFile` if one claims more than it holds."""
    for member in archive.infolist():
        with archive.open(member) as file:
            try:
                is_short = npy.read_magic(file) == (1, 0)
                read = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
                shape, _, dtype = read(file)
            except ValueError as error:
                raise zipfile.BadZipFile(f"{member.filename}: {error}") from None
        if (claimed := math.prod(shape) * dtype.itemsize) > member.file_size:
            raise zipfile.BadZipFile(
                f"{member.filename} claims {claimed:,} bytes, and holds {member.file_size:,}"
            )
    return sum(member.file_size for member in archive.infolist())
