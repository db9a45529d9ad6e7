"""A run's signals and frames in the formats that other tools open."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError, hint
from emulator.files.output import check_output, replacing, write_csv_chunks
from emulator.results.frame_export import write_asc, write_blf
from emulator.results.signal_batches import Batch, signal_batches

_TIME = "time_s"
_UNITS = {
    "a": "A",
    "ah": "Ah",
    "c": "°C",
    "g_s": "g/s",
    "km": "km",
    "kmh": "km/h",
    "nm": "Nm",
    "ohm": "Ω",
    "pct": "%",
    "rpm": "rpm",
    "s": "s",
    "v": "V",
    "w": "W",
    "wh": "Wh",
}
Codes = dict[str, dict[str, int]]
"""For each text column, the number that stands for each text."""


class Exported(NamedTuple):
    total: int
    what: str


def export(folder: Path, out: Path) -> Exported:
    """Write signals or frames, as the ending of `out` says."""
    ending = out.suffix.lower()
    if ending not in _FORMATS:
        raise InputError(f'{out}: cannot export to a name that ends in "{ending}". {hint(ending, _FORMATS)}')
    if not folder.is_dir():
        raise InputError(f'{folder}: there is no such folder. Give the folder that "cellrig run" wrote.')
    check_output(out, [folder / "signals.parquet", folder / "frames.log", *folder.glob("tests/*")])
    write, what = _FORMATS[ending]
    return Exported(write(folder, out), what)


def _write_csv(folder: Path, out: Path) -> int:
    return write_csv_chunks(out, signal_batches(folder))


def _write_mf4(folder: Path, out: Path) -> int:
    try:
        import asammdf
    except ImportError:
        raise InputError(
            f'{out}: writing MF4 needs asammdf. Install it with "pip install asammdf".'
        ) from None
    codes = _text_codes(folder)
    rows = 0
    # asammdf keeps the samples in a temporary file until it saves.
    with asammdf.MDF(version="4.10") as mdf:
        for batch in signal_batches(folder):
            time_s, samples = batch[_TIME].astype(np.float64), dict(_samples(batch, codes))
            if mdf.groups:
                mdf.extend(0, [(time_s, None), *((values, None) for values in samples.values())])
            else:
                signals = [
                    asammdf.Signal(values, time_s, name=name, **_description(name, codes))
                    for name, values in samples.items()
                ]
                mdf.append(signals, acq_name="cellrig", comment="Positive current is discharge.")
            rows += len(time_s)
        with replacing(out) as draft, draft.open("w+b") as stream:
            mdf.save(stream, compression=2)
    return rows


def _text_codes(folder: Path) -> Codes:
    first = next(signal_batches(folder))
    texts: dict[str, set[str]] = {name: set() for name, values in first.items() if values.dtype == object}
    for batch in signal_batches(folder, texts):
        for name, values in batch.items():
            texts[name].update(map(str, set(values)))
    return {name: {text: code for code, text in enumerate(sorted(seen))} for name, seen in texts.items()}


def _samples(batch: Batch, codes: Codes) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, values in batch.items():
        if name in codes:
            yield name, np.array([codes[name][str(text)] for text in values], dtype=np.uint16)
        elif name != _TIME:
            yield name, values if values.dtype.kind == "f" else values.astype(np.float64)


def _description(name: str, codes: Codes) -> dict[str, object]:
    """A channel's unit, from the end of its name; or for text, the table that turns its numbers back."""
    if name not in codes:
        ending = max((end for end in _UNITS if name.endswith(f"_{end}")), key=len, default="")
        return {"unit": _UNITS.get(ending, "")}
    table: dict[str, object] = {}
    for text, code in codes[name].items():
        table |= {f"val_{code}": code, f"text_{code}": text.encode()}
    return {"conversion": table or None}


_FORMATS: dict[str, tuple[Callable[[Path, Path], int], str]] = {
    ".csv": (_write_csv, "rows"),
    ".mf4": (_write_mf4, "rows"),
    ".asc": (write_asc, "frames"),
    ".blf": (write_blf, "frames"),
}
