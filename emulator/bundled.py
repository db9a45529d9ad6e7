"""The top-level data folders, which the wheel carries inside the package."""

from pathlib import Path

CONFORMANCE = "conformance"


def bundled_folder(name: str) -> Path:
    package = Path(__file__).parent
    in_wheel = package / "_bundled" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name


def bundled_strategies() -> dict[str, Path]:
    files = sorted((Path(__file__).parent / "strategies").glob("[a-z]*.py"))
    return {file.stem.replace("_", "-"): file for file in files}


def conformance_files() -> list[Path]:
    return sorted((bundled_folder("scenarios") / CONFORMANCE).glob("*.toml"))


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder("scenarios").glob("*.toml"))}
