"""Write and read netCDF files in ArviZ's layout, with h5netcdf alone: importing ArviZ takes seconds."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fertjax import __version__
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.runtime.disk import UnfailingFile
from fertjax.runtime.errors import InputError
from fertjax.runtime.scratch import scratch_folder
from fertjax.runtime.signals import deferred, stoppable

MOST_PACKING = 100
"""Draws are random numbers, which no compression shrinks this many times."""


@contextmanager
def writing(path: Path) -> Iterator[tuple[Any, UnfailingFile]]:
    """Yield a new file, and the stream whose `check` raises whatever went wrong so far."""
    import h5netcdf

    # An exception in the middle of HDF5's own calls can crash it, so signals wait for the next `check`.
    with deferred(), UnfailingFile(path) as stream:
        with h5netcdf.File(stream, "w") as file:
            yield file, stream
        stream.check()


def label(file: Any, version: int, is_synthetic: bool) -> None:
    file.attrs.update({"fertjax_format_version": version, **_provenance(is_synthetic)})


def add_group(file: Any, name: str, coordinates: Mapping[str, np.ndarray], is_synthetic: bool) -> Any:
    group = file.create_group(name)
    library = {"inference_library": "fertjax", "inference_library_version": __version__}
    group.attrs.update(library | _provenance(is_synthetic))
    for dimension, values in coordinates.items():
        group.dimensions[dimension] = len(values)
        add_variable(group, dimension, (dimension,), values)
    return group


def add_variable(group: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> Any:
    import h5py

    dtype = h5py.string_dtype() if values.dtype == object else values.dtype
    return group.create_variable(name, dimensions, dtype, data=values)


def _provenance(is_synthetic: bool) -> dict[str, str]:
    return {PROVENANCE: SYNTHETIC} if is_synthetic else {}


@contextmanager
def reading(path: Path, newest_version: int) -> Iterator[Any]:
    """Yield the open file. Whatever is missing or malformed in it becomes an `InputError`."""
    import h5netcdf

    try:
        with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            version = int(file.attrs["fertjax_format_version"])
            if version > newest_version:
                raise InputError(
                    f"{path}: format version {version} is newer than this release reads ({newest_version}); "
                    "upgrade fertjax"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        cause = "it is damaged, or fertjax did not write it" if path.exists() else "there is no such file"
        raise InputError(f"{path}: {cause}") from error


def most_bytes(path: Path) -> int:
    """Of the draws that a file of this size can hold."""
    return MOST_PACKING * path.stat().st_size


def in_arviz(write: Callable[[Path], None]) -> Any:
    """What `write` puts in a file, as the installed ArviZ holds it: an InferenceData, or a DataTree."""
    import arviz

    with stoppable(), scratch_folder() as folder:
        write(path := folder / "posterior.nc")
        posterior = arviz.from_netcdf(path, engine="h5netcdf")
        posterior.load(**({"inplace": True} if arviz.__version__.startswith("0.") else {}))
        posterior.close()
    return posterior
