"""Make both LFP presets from the public A123 26650 tests: python -m benchmarks.lfp_presets DATA_FOLDER"""

import subprocess
import sys
import tempfile
from pathlib import Path

from emulator.files.cell_file import read_cell, write_cell
from emulator.fitting.rounding import rounded
from vehicle_models.cells.cell import CellParameters, Thermal, scaled
from vehicle_models.cells.circuit_parameters import CircuitParameters
from vehicle_models.presets import preset_files

POWER = 0.35
FITTED = (
    "Fitted to tests of one A123 26650 from -25 to 45 °C and up to 12C (A. Kawakita de Souza, 2021, "
    "doi:10.17632/p8kf893yv3.1, CC BY 4.0). Heat capacity and cooling include the test's holder and air. "
    "The limits are assumed, that on charging in the cold too."
)
SCALED = (
    "Scaled from lfp-a123-26650; no AHR32113 was measured. The 3.6 Ah and the 2.0 V limit are those of the "
    "field tester's paper. Assumed: 0.35 times the resistance of a 26650 of that capacity, with the same "
    "diffusion on charge; the heat capacity of 205 g, the cooling, and the other limits, "
    "that on charging in the cold too."
)


def tests_of_26650(data: Path) -> list[Path]:
    folder = data / "lfp-a123-26650"
    return [*sorted(folder.glob("dynamic/*")), *sorted(folder.glob("ocv/*_s[13]_*"))]


def fitted(paths: list[Path], chemistry: str = "lfp") -> CellParameters:
    with tempfile.TemporaryDirectory() as folder:
        command = ["cell", "fit", *map(str, paths), "--chemistry", chemistry, "--out", f"{folder}/cell.toml"]
        subprocess.run([sys.executable, "-m", "emulator", *command], check=True, stderr=subprocess.DEVNULL)
        return read_cell("cell.toml", Path(folder))


def write_presets(fit: CellParameters) -> None:
    power = scaled(fit, capacity_ah=3.6, resistance_factor=POWER)
    circuit = power.circuit.model_dump()
    # With less diffusion on charge too, a constant-voltage charge would end within seconds.
    circuit["diffusion"]["charge_factor"] = [
        factor / POWER for factor in power.circuit.diffusion.charge_factor
    ]
    circuit = {**rounded(circuit, 4), "ocv_v": power.circuit.ocv_v}
    thermal = Thermal(heat_capacity_j_k=215, resistance_k_w=2.0)
    power = power.model_copy(update={"circuit": CircuitParameters(**circuit), "thermal": thermal})
    for name, cell, origin in (
        ("lfp-a123-26650", fit, FITTED),
        ("lfp-ahr32113", power, SCALED),
    ):
        limits = read_cell(name, Path()).limits
        preset = cell.model_copy(update={"name": name, "origin": origin, "limits": limits})
        write_cell(preset_files("cells")[name], preset)


if __name__ == "__main__":
    write_presets(fitted(tests_of_26650(Path(sys.argv[1]))))
