"""Opening a data file as one array: raw binary, NumPy, MATLAB, HDF5, WAV, or a SigMF capture of no radar."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stream_proc.errors import InputError, optional
from stream_proc.formats.importers.description import Storage
from stream_proc.formats.importers.wav import read_wav
from stream_proc.formats.keys import validate
from stream_proc.formats.sigmf.data import component_type
from stream_proc.formats.sigmf.files import ARCHIVE, COLLECTION, DATA, META, Files, Part, prefix_of
from stream_proc.formats.sigmf.meta import Capture, Core, check_extensions, read_json
from stream_proc.formats.text import open_binary
from stream_proc.memory import require_memory

_RAW_KEYS = ("datatype", "header_bytes", "trailing_bytes", "pulse_header_bytes")
_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))  # how compound types name their two parts
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB ": "mat",
    b"\x89HDF": "hdf5",
    b"RIFF": "wav",
    b"RIFX": "wav",
    b"RF64": "wav",
    b"CPHD/": "cphd",
}
_ENDINGS = {".h5": "hdf5", ".hdf5": "hdf5", **{f".{kind}": kind for kind in ("npy", "npz", "mat", "wav", "cphd")}}
_PACKED = (".gz", ".tgz", ".xz", ".bz2", ".zst", ".zip", ".7z", ".tar")
_TAR_MARK = slice(257, 262)
_MATLAB_BYTES = {"single": 4, "int32": 4, "uint32": 4, "int16": 2, "uint16": 2, "int8": 1, "uint8": 1}
_SMALLER = "save it in parts, or as .npy, HDF5 or MATLAB 7.3, which are read a part at a time"


@dataclass(frozen=True, eq=False)
class FileArray:
    """The numbers in a file.

    Attributes:
        values: A NumPy array, mapped where it can be, or an HDF5 dataset.
        path: The file that holds them.
        offset: The byte at which a mapped array starts; None for any other.
        pairs: Whether the file says that its real numbers are I and Q in turn.
        backwards: Whether the user knows the axes in the opposite order, as in MATLAB's files.
        channels: How many are interleaved, if the file says.
        facts: Keys of the description that the file gives.
        warnings: What was odd, but could be read.
    """

    values: Any
    path: Path
    offset: int | None = None
    pairs: bool = False
    backwards: bool = False
    channels: int | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def kind_of(path: Path) -> str:
    """A file's format: by its first bytes, then by its name, and otherwise "raw"."""
    with open_binary(path) as file:
        start = file.read(_TAR_MARK.stop)
    if not start:
        raise InputError(f"{path}: is empty; check the name, or copy it again")
    if path.suffix in (META, ARCHIVE, COLLECTION) or (path.suffix == DATA and Path(prefix_of(path) + META).is_file()):
        return "sigmf"
    if path.suffix.lower() in _PACKED or start[_TAR_MARK] == b"ustar":
        raise InputError(f"{path}: is an archive, or compressed; unpack it, and import the file of samples")
    signed = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    return next(signed, _ENDINGS.get(path.suffix.lower(), "raw"))


def open_array(path: Path, storage: Storage, opened: ExitStack) -> FileArray:
    """The array that `storage` names in a file. Whatever must stay open to read it is left in `opened`."""
    kind = "raw" if storage.datatype and path.suffix == DATA else kind_of(path)
    if kind != "raw" and (keys := [key for key in _RAW_KEYS if getattr(storage, key)]):
        raise InputError(f"{path}: a file of the format {kind} describes its own bytes; remove file.{keys[0]}")
    with damaged(path, kind):
        array = _READERS[kind](path, storage, opened)
    if not _numeric(array.values) or not array.values.size or not array.values.ndim:
        raise InputError(f"{path}: holds no array of numbers, but {array.values.dtype!s:.60} {array.values.shape}")
    return array


@contextmanager
def damaged(path: Path, kind: str) -> Iterator[None]:
    """Other people's readers have no one error for a damaged file, so any becomes an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path}: does not fit into memory; {_SMALLER}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: not a whole file of the format {kind} ({cause!a}); copy it again") from None


def _raw(path: Path, storage: Storage, _: ExitStack) -> FileArray:
    if storage.datatype is None:
        raise InputError(f'{path}: a raw file needs a description with file.datatype, such as "ci16_le" or "cf32_le"')
    return _mapped(Part.of(path), storage.datatype, storage.header_bytes, storage.trailing_bytes)


def _mapped(part: Part, datatype: str, header_bytes: int, trailing_bytes: int) -> FileArray:
    kind, offset = component_type(datatype, "file.datatype"), part.offset + header_bytes
    if (count := (part.size - header_bytes - trailing_bytes) // kind.itemsize) < 1:
        raise InputError(f"{part.name}: header_bytes and trailing_bytes leave no samples; check them")
    return FileArray(np.memmap(part.path, kind, "r", offset, count), part.path, offset, datatype.startswith("c"))


def _npy(path: Path, *_: object) -> FileArray:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    return FileArray(values, path, values.offset)


def _npz(path: Path, storage: Storage, opened: ExitStack) -> FileArray:
    archive = opened.enter_context(np.load(path, allow_pickle=False))
    require_memory(sum(each.file_size for each in archive.zip.infolist()), f"{path}: unpacked, it", _SMALLER)
    return FileArray(_chosen(archive, storage, path), path)


def _mat(path: Path, storage: Storage, _: ExitStack) -> FileArray:
    """Transposed, as MATLAB 7.3 stores it, so that both versions are read alike."""
    from scipy.io import loadmat, whosmat

    def members(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        for name, value in struct.items():
            if isinstance(value, np.ndarray) and value.size == 1 and hasattr(value.item(), "_fieldnames"):
                yield from members(vars(value.item()), f"{prefix}{name}.")
            elif isinstance(value, np.ndarray):
                yield prefix + name, value

    sizes = {name: math.prod(shape) * _MATLAB_BYTES.get(kind, 8) for name, shape, kind in whosmat(path)}
    named = (storage.variable or "").replace("/", ".").lstrip(".").split(".")[0]
    wanted = [named] if named in sizes else list(sizes)  # if it is misspelt, list what there is
    require_memory(sum(sizes[name] for name in wanted), f"{path}: unpacked, it", _SMALLER)
    variables = dict(members(loadmat(path, struct_as_record=False, variable_names=wanted)))
    return FileArray(_chosen(variables, storage, path).T, path, backwards=True)


def _hdf5(path: Path, storage: Storage, opened: ExitStack) -> FileArray:
    h5py = optional("h5py", "hdf5", f"{path}: reading it")
    members: dict[str, Any] = {}
    opened.enter_context(h5py.File(path, "r")).visititems(members.__setitem__)
    dataset = _chosen(members, storage, path)
    backwards, offset = "MATLAB_class" in dataset.attrs, dataset.id.get_offset()
    if not dataset.id.get_storage_size() and not dataset.is_virtual:
        raise InputError(f"{path}: its array of shape {list(dataset.shape)} was never written; record it again")
    # A type may use only some of its bits, or lay a float out in its own way. Then the library must convert it.
    if offset is None or dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
        return FileArray(dataset, path, backwards=backwards)
    return FileArray(np.memmap(path, dataset.dtype, "r", offset, dataset.shape), path, offset, backwards=backwards)


def _wav(path: Path, *_: object) -> FileArray:
    values, rate_hz, doubts = read_wav(path)
    facts = {"sample_rate_hz": float(rate_hz)} if rate_hz >= 1e3 else {}
    return FileArray(values, path, getattr(values, "offset", None), facts=facts, warnings=doubts)


class _SdrCore(Core):
    sample_rate: float | None = None  # type: ignore[assignment]


def _sigmf(path: Path, *_: object) -> FileArray:
    """An SDR's capture, whose metadata has only SigMF's core keys."""
    files = Files(path)
    name, document = files.meta.name, read_json(files.meta)
    if files.is_collection:
        raise InputError(f"{name}: is a collection; import each of its recordings, and list those in a new one")

    def read(keys: dict[str, Any], model: Any) -> Any:
        return validate({key[5:]: value for key, value in keys.items() if key.startswith("core:")}, model, name)

    core, (keys, *later) = read(document["global"], _SdrCore), document.get("captures") or [{}]
    check_extensions(core.extensions, name)
    if (first := read(keys, Capture)).sample_start not in (0, core.offset) or later:
        raise InputError(f"{name}: only one capture from the first sample on can be imported; split the file")
    data = files.beside(Path(core.dataset).name if core.dataset else files.stem + DATA, "data")
    facts = {"sample_rate_hz": core.sample_rate, "carrier_hz": first.frequency, "start_time": keys.get("core:datetime")}
    array = _mapped(data, core.datatype, first.header_bytes, core.trailing_bytes)
    return replace(array, channels=core.num_channels, facts=facts)


def _chosen(members: Mapping[str, Any], storage: Storage, path: Path) -> Any:
    """The array that `file.variable` names, or else the only one that could hold pulses."""
    arrays = {name.replace("/", "."): value for name, value in members.items() if _numeric(value) and value.size > 1}
    names = [name for name in arrays if arrays[name].size >= 256] or list(arrays)
    wanted = storage.variable.replace("/", ".").lstrip(".") if storage.variable else names[0] if len(names) == 1 else ""
    if wanted not in arrays:
        held = ", ".join(f"{name!a:.60} {list(arrays[name].shape)}" for name in names[:12]) or "no array of numbers"
        raise InputError(f"{path}: set file.variable to the array of samples; the file holds {held}")
    return arrays[wanted]


def pair_names(kind: np.dtype) -> tuple[str, str] | None:
    """The fields of a compound type that are I and Q; None for any other type."""
    names = {name.lower(): name for name in kind.names or () if kind[name].kind in "iuf"}
    return next(((names[i], names[q]) for i, q in _PAIRS if {i, q} == names.keys()), None)


def _numeric(value: Any) -> bool:
    kind = getattr(value, "dtype", None)
    return (
        kind is not None and getattr(value, "size", None) is not None and bool(kind.kind in "iufc" or pair_names(kind))
    )


_READERS: dict[str, Callable[[Path, Storage, ExitStack], FileArray]] = {
    "raw": _raw,
    "npy": _npy,
    "npz": _npz,
    "mat": _mat,
    "hdf5": _hdf5,
    "wav": _wav,
    "sigmf": _sigmf,
}
