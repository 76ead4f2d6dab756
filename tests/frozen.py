"""Open the zipped stores of a release."""

import platform
import zipfile


def unzipped(path, folder):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    return folder


def knows_its_function(attrs):
    """An opaque function is known by its bytecode, which belongs to one version of Python."""
    made_by = attrs["environments"][0]["python"].split(".")
    return "function" not in attrs or made_by[:2] == [*platform.python_version_tuple()[:2]]
