import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from emulator.bundled import bundled_folder
from emulator.errors import InputError

SourcesArgument = Annotated[
    list[Path] | None, typer.Argument(help="C and C++ files, or folders of them.  [default: this folder]")
]


def new(
    folder: Annotated[Path, typer.Argument(help="The folder to write.")] = Path("bmu-firmware"),
    own_protocol: Annotated[
        bool, typer.Option("--own-protocol", help="Write a small firmware with frames of its own instead.")
    ] = False,
) -> None:
    """Write the header, the reference firmware, a bench file and a CI example."""
    from emulator.files.output import write_text

    files = {folder / name: source for name, source in _project_files(own_protocol).items()}
    if taken := next((path for path in files if path.exists()), None):
        raise InputError(f"{taken}: this file exists already. Give another folder.")
    for path, source in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, source.read_text(encoding="utf-8"))
    typer.echo(f"Wrote {folder}. Test it with:")
    tests = ". " if own_protocol else ""
    typer.echo(f"  cd {shlex.quote(str(folder))}\n  cellrig firmware build")
    typer.echo(f"  cellrig test {tests}--bench bench.toml")


def _project_files(own_protocol: bool) -> dict[str, Path]:
    home = bundled_folder("firmware")
    if own_protocol:
        return {
            path.name: path for path in (home / "cellrig_bmu.h", *sorted((home / "own-protocol").iterdir()))
        }
    sources = [home / "cellrig_bmu.h", *sorted((home / "reference").glob("*.[ch]"))]
    return {
        **{path.name: path for path in sources},
        "bmu.dbc": bundled_folder("dbc") / "bmu.dbc",
        "bench.toml": home / "project" / "bench.toml",
        ".github/workflows/firmware.yml": home / "project" / "workflow.yml",
    }


class Target(StrEnum):
    HOST = "host"
    CORTEX_M3 = "cortex-m3"


def build(
    sources: SourcesArgument = None,
    out: Annotated[
        Path | None, typer.Option(help="The file to write.  [default: bmu.so, or bmu.elf for a Cortex-M3]")
    ] = None,
    compiler: Annotated[
        str | None,
        typer.Option(
            help='A command, or "zig".  [default: $CC, the system\'s, or zig; for a Cortex-M3, zig]'
        ),
    ] = None,
    target: Annotated[
        Target, typer.Option(help="This computer, or an emulated core without peripherals.")
    ] = Target.HOST,
    sanitize: Annotated[
        bool, typer.Option("--sanitize", help="Fail a run at a bad memory access or undefined behaviour.")
    ] = False,
    coverage: Annotated[bool, typer.Option("--coverage", help="Count the lines that runs reach.")] = False,
) -> None:
    """Compile a firmware into the library that a bench file names. $CFLAGS and $CXXFLAGS are passed on."""
    from emulator.firmware.build import build_image, build_library, coverage_command

    sources = sources or [Path()]
    if target == Target.HOST:
        out = out or Path("bmu.so")
        warnings = build_library(sources, out, compiler, sanitize=sanitize, coverage=coverage)
    elif sanitize or coverage:
        raise InputError("--sanitize and --coverage need a library for this computer. Leave out --target.")
    else:
        out = out or Path("bmu.elf")
        warnings = build_image(sources, out, compiler)
    if warnings:
        typer.echo(warnings, err=True)
    typer.echo(f"Wrote {out}.")
    if coverage:
        typer.echo(f"Its runs add up their counts. See them with: {coverage_command(out, compiler)}")


def size(sources: SourcesArgument = None) -> None:
    """Cross-compile for a Cortex-M3, and fail unless it fits 512 kB of flash and 64 kB of RAM."""
    from emulator.firmware.build import FLASH_BYTES, RAM_BYTES, cortex_m3_size

    found = cortex_m3_size(sources or [Path()])
    for name, used, room in (("Flash", found.flash_bytes, FLASH_BYTES), ("RAM", found.ram_bytes, RAM_BYTES)):
        verdict = "" if used <= room else f": {used - room} too many"
        typer.echo(f"{name:5} {used:7} of {room:6} bytes ({used / room:.1%}){verdict}")
    raise typer.Exit(0 if found.fits else 1)
