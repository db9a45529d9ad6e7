"""Reading an FMU's archive, and unpacking it with a binary for this computer."""

import hashlib
import io
import math
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from emulator.errors import InputError
from emulator.files.limits import MAX_FMU_BYTES, MB
from emulator.files.output import replacing
from emulator.user_code.c_compiler import host_compiler, shell_words
from vehicle_models.runtime.cache import cache_folder
from vehicle_models.runtime.pruning import note_use

_DESCRIPTION = "modelDescription.xml"
_EXPORT = "Export it again, as FMI 2 or 3 for co-simulation."
_MOST_COMPILER_LINES = 20
# Without -Bsymbolic, a model's own `step` or `read` would be taken for the C library's.
_FLAGS = [
    "-shared",
    "-O2",
    "-w",
    *{"win32": [], "linux": ["-fPIC", "-Wl,-Bsymbolic"]}.get(sys.platform, ["-fPIC"]),
]


@dataclass(frozen=True)
class Fmu:
    path: Path
    content: bytes
    """Read once, so that an export during the run does not reach it."""
    description: Any
    """FMPy's ModelDescription."""

    @property
    def version(self) -> int:
        return int(self.description.fmiVersion[0])

    @property
    def identifier(self) -> str:
        return str(self.description.coSimulation.modelIdentifier)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def saves_state(self) -> bool:
        abilities = self.description.coSimulation
        return bool(abilities.canGetAndSetFMUstate and abilities.canSerializeFMUstate)

    def variables(self, causality: str) -> dict[str, Any]:
        listed = self.description.modelVariables
        return {one.name: one for one in listed if one.causality == causality and one.alias is None}

    def step_s(self, tick_s: float) -> float:
        """Give the communication step: the FMU's fixed one, or else the tick."""
        abilities, experiment = self.description.coSimulation, self.description.defaultExperiment
        internal_s = _positive(abilities.fixedInternalStepSize)
        step_s = internal_s or _positive(experiment and experiment.stepSize) or tick_s
        if not abilities.canHandleVariableCommunicationStepSize:
            return step_s
        # A Simulink model has a fixed step even if its FMU takes any multiple of it.
        is_sampled = internal_s or "simulink" in (self.description.generationTool or "").lower()
        fits = math.isclose(round(tick_s / step_s) * step_s, tick_s)
        return step_s if is_sampled and not fits else tick_s


def _positive(text: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(text) if 0 < float(text) < math.inf else None
    return None


def is_fmu(name: str) -> bool:
    return name.lower().endswith(".fmu")


def read_fmu(path: Path) -> Fmu:
    """Read an FMU's description. None of its code runs."""
    try:
        import fmpy
    except ImportError:
        raise InputError(f"{path}: an FMU needs FMPy. Install it with: pip install fmpy") from None
    try:
        if path.stat().st_size > MAX_FMU_BYTES:
            raise _too_large(path)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's name and folder.") from None
    with _opened(path, content) as archive:
        if sum(one.file_size for one in archive.infolist()) > MAX_FMU_BYTES:
            raise _too_large(path)
        if _DESCRIPTION not in archive.namelist():
            raise InputError(
                f"{path}: there is no {_DESCRIPTION} at the top of this archive. "
                "If you packed it yourself, pack the folder's contents and not the folder."
            )
        archive.read(_DESCRIPTION)
    try:
        # Exporters stray from the schema in harmless ways.
        description = fmpy.read_model_description(io.BytesIO(content), validate=False)
    except Exception as error:  # FMPy raises whatever the XML leads to
        raise InputError(f"{path}: its {_DESCRIPTION} cannot be read: {_said(error)}. {_EXPORT}") from None
    if description.fmiVersion.startswith("1"):
        raise InputError(f"{path}: this is an FMU of FMI 1. {_EXPORT}")
    if description.coSimulation is None:
        kind = "scheduled execution" if description.scheduledExecution else "model exchange"
        raise InputError(f"{path}: this FMU is for {kind} only, so it has no solver. {_EXPORT}")
    if not re.fullmatch(r"\w[\w.-]*", description.coSimulation.modelIdentifier or ""):
        raise InputError(f"{path}: its modelIdentifier is not the name of a library. {_EXPORT}")
    for kind in (one for one in description.typeDefinitions if one.type == "Enumeration"):
        if not all(item.name and re.fullmatch(r"[+-]?\d+", item.value or "") for item in kind.items):
            raise InputError(
                f"{path}: an item of its type {kind.name} lacks a name or a whole number. {_EXPORT}"
            )
    return Fmu(path, content, description)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: an FMU may unpack to {MAX_FMU_BYTES // MB:,} MB. Export it with fewer resources."
    )


def _said(error: Exception) -> str:
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


@contextmanager
def _opened(path: Path, content: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: it cannot be unpacked: {error.strerror or error}.") from None
    except Exception as error:  # each kind of compression has errors of its own
        raise InputError(
            f"{path}: this is no whole zip archive, as an FMU is: {_said(error)}. Copy or export it again."
        ) from None


def unpack(fmu: Fmu, folder: Path) -> None:
    """Unpack an FMU. If it has no binary for this computer, one is built from its sources."""
    import fmpy

    with _opened(fmu.path, fmu.content) as archive:
        for member in archive.infolist():
            member.filename = member.filename.replace("\\", "/")  # as some packers on Windows write it
            archive.extract(member, folder)
    platform = fmpy.platform if fmu.version == 2 else fmpy.platform_tuple
    binary = folder / "binaries" / platform / f"{fmu.identifier}{fmpy.sharedLibraryExtension}"
    if binary.is_file():
        return
    others = sorted({path.parent.name for path in folder.glob("binaries/*/*")})
    lacks = f"{fmu.path}: it has no {PurePosixPath(*binary.parts[-3:])} for this computer"
    lacks += f", only binaries for {', '.join(others)}" if others and platform not in others else ""
    if not any(folder.glob("sources/**/*.c")):
        raise InputError(f"{lacks}, and no C sources. Export it with its source code, or on this platform.")
    binary.parent.mkdir(parents=True, exist_ok=True)
    try:
        _build(fmu, folder / "sources", binary, Path(fmpy.__file__).with_name("c-code"))
    except InputError as error:
        raise InputError(f"{lacks}, so it must be built from its sources. {error}") from None


def _build(fmu: Fmu, sources: Path, binary: Path, headers: Path) -> None:
    compiler, flags = host_compiler(), shell_words(os.environ.get("CFLAGS", ""), "CFLAGS")
    key = repr((fmu.sha256, compiler, _FLAGS, flags, binary.parts[-2:]))
    cached = cache_folder() / "fmu" / hashlib.sha256(key.encode()).hexdigest()[:32]
    with suppress(OSError):
        shutil.copyfile(cached, binary)
        note_use(cached)
        return
    # In source form each function's name has the model's before it, and in a library it must not.
    header = (headers / f"fmi{fmu.version}Functions.h").read_text(encoding="utf-8")
    names = re.findall(r"#define\s+(\w+)\s+fmi\dFullName", header)
    renames = [f"-D{fmu.identifier}_{name}={name}" for name in names if fmu.identifier.isidentifier()]
    command = [*compiler, *_FLAGS, *renames, *_inputs(fmu, sources), f"-I{headers}", *flags]
    done = subprocess.run(
        [*command, "-o", str(binary), "-lm"], cwd=sources, capture_output=True, text=True, errors="replace"
    )
    if done.returncode != 0 or not binary.is_file():
        said = "\n".join((done.stdout + done.stderr).strip().splitlines()[:_MOST_COMPILER_LINES])
        raise InputError(
            f"They do not compile:\n{said}\nAdd what they lack with CFLAGS, or export the FMU on this platform."
        )
    with suppress(OSError, InputError):
        cached.parent.mkdir(parents=True, exist_ok=True)
        with replacing(cached) as draft:
            shutil.copyfile(binary, draft)


def _inputs(fmu: Fmu, sources: Path) -> list[str]:
    """Give the compiler's arguments for the files that the FMU lists, or else for all that it has."""
    builds = [one for one in fmu.description.buildConfigurations if one.modelIdentifier == fmu.identifier]
    sets = builds[0].sourceFileSets if builds else []
    found = [path.relative_to(sources) for path in sorted(sources.rglob("*"))]
    unlisted = ["all.c"] if Path("all.c") in found else [str(path) for path in found if path.suffix == ".c"]
    files = [name.replace("\\", "/") for one in sets for name in one.sourceFiles] or unlisted
    folders = [".", *(name for one in sets for name in one.includeDirectories)]
    folders += [str(path.parent) for path in found if path.suffix == ".h"]
    defined = [it for one in sets for it in one.preprocessorDefinitions if not it.optional]
    return [
        *(f"-D{one.name}" if one.value is None else f"-D{one.name}={one.value}" for one in defined),
        *(f"-I./{folder}" for folder in dict.fromkeys(folders)),
        *(f"./{name}" for name in files if not name.endswith(".h")),
    ]
