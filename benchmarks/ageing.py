"""The bundled ageing laws against their data: python -m benchmarks.ageing [--write] [--blast PYTHON]

--write refits the presets. --blast names a Python with blast-lite, which needs an older NumPy than cellrig.
"""

import argparse
import csv
import io
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from emulator.files.law_file import LawFile, law_text, read_law
from emulator.fitting.ageing.checkups import Checkups, SteadyTests, joined, predict, steady_exposure
from emulator.fitting.ageing.commands import rms_points
from emulator.fitting.ageing.fit import errors_when_left_out, fit_law
from emulator.fitting.ageing.priors import PRIORS
from emulator.fitting.ageing.table import read_checkups
from vehicle_models.cells import ageing
from vehicle_models.records import Floats

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data" / "ageing"
NAUMANN = [DATA / f"naumann_lfp_{kind}.csv" for kind in ("calendar", "cycling")]
ORIGINS = {
    "lfp-sony-26650": "Fitted to 11 storage and 11 cycling tests of the Sony/Murata US26650FTC1 by M. Naumann "
    "(doi:10.17632/kxh42bfgtj.1 and doi:10.17632/6hgyr25h8d.1, CC BY 4.0), with charges to 1C and discharges to "
    "2C. The trend with fast charging is from the lives of another LFP cell, by K. A. Severson, P. M. Attia et "
    "al. (doi:10.1038/s41560-019-0356-8, CC BY 4.0). Assumed: the harm of short pulses, of rates beyond those, "
    "and of charging below 25 °C; and how cycling raises the resistance. Another make of cell ages otherwise.",
    "nmc-isu": "Fitted to one lifetime each of 166 NMC pouch cells of 250 mAh, cycled at 30 °C, by A. Thelen, "
    "T. Li, J. Liu, C. Tischer and C. Hu (doi:10.25380/iastate.22582234, CC BY 4.0). That gives the effect of "
    "depth, and of rates to 3C, on a short-lived cell, and nothing else. Assumed: storage, temperature, mean "
    "SOC, the course of the loss, short pulses and resistance. It is no law of a vehicle's cell.",
}
# One life for each cell, at one temperature, says nothing of these.
ISU_HELD = (
    "storage.",
    *(f"cycling.{key}" for key in ("exponent", "soc_slope", "cold", "heat", "beyond", "pulse")),
)


def columns(name: str) -> dict[str, Any]:
    with (DATA / name).open(encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    texts = dict(zip(header, np.array(rows).T, strict=True))
    return {
        key: one if key in ("condition", "cell", "batch") else one.astype(float) for key, one in texts.items()
    }


def severson(law: LawFile) -> None:
    """Fit the two values of fast charging, with a factor for each batch, and all else as in the Sony cell."""
    data, soc = columns("severson_lfp_fast_charge_lives.csv"), (np.arange(100) + 0.5) / 100
    first, switch_pct, second = (
        data[key][:, None] for key in ("first_charge_c", "switch_soc_pct", "second_charge_c")
    )
    rate_c = np.where(soc > 0.8, 1.0, np.where(100 * soc < switch_pct, first, second))
    batch = np.unique(data["batch"], return_inverse=True)[1]

    def errors(weight: float, exponent: float) -> Floats:
        cycling = law.cycling.model_copy(
            update={"fast_charge_weight": weight, "fast_charge_exponent": exponent}
        )
        depth, pulse = ageing.swing_weights(cycling, soc)
        fast, down = (
            pulse * ageing.rate_weights(cycling, rate_c)[0],
            pulse * ageing.rate_weights(cycling, 4.0)[1],
        )
        cycles = (
            ageing.equivalent_cycles(cycling, depth, fast, (depth + down)[::-1], soc, 30.0).mean(axis=1) / 2
        )
        # Storage takes about 2 of the 20 points.
        life = 1000 * (18 / cycling.first_1000_pct) ** (1 / cycling.exponent) / cycles
        return np.asarray(np.log(life / data["cycle_life"]))

    def weighted(x: Floats) -> Floats:
        return np.append((errors(np.exp(x[0]), x[1]) + x[2:][batch]) / 0.2, x[2:] / np.log(2))

    found = least_squares(weighted, [3, 3, 0, 0, 0])
    doubts = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    priors = [PRIORS[f"cycling.fast_charge_{key}"].usual for key in ("weight", "exponent")]
    print(
        f"Severson: weight {np.exp(found.x[0]):.0f} x/ {np.exp(doubts[0]):.1f}, exponent {found.x[1]:.1f} "
        f"+- {doubts[1]:.1f}; the priors are {priors}"
    )
    missed = errors(law.cycling.fast_charge_weight, law.cycling.fast_charge_exponent)
    for name, values in (("the law", missed), ("one life for all", -np.log(data["cycle_life"] / 800))):
        means = np.bincount(batch, values) / np.bincount(batch)
        print(
            f"  {name}: {np.exp(means).round(2)} times each batch's lives, and "
            f"{100 * np.std(values - means[batch]):.0f} % RMS within them"
        )


def isu() -> Checkups:
    """Assumed: that each cycle starts from full, and that the cells were cycled without a break."""
    data = columns("isu_nmc_lifetimes.csv")
    depth, days, rates = (
        data["depth_pct"] / 100,
        7 * data["weeks_to_200_mah"],
        (data["charge_c"], data["discharge_c"]),
    )
    cycles = 24 * days / (1 / rates[0] + 1 / rates[1])
    tests = SteadyTests(np.full_like(depth, 30), 1 - depth / 2, depth, *rates, cycles, days)
    names, series = np.unique(data["condition"], return_inverse=True)
    capacity, none = 0.2 / data["initial_ah"], np.full(len(days), -1)
    return Checkups(steady_exposure(tests), series, list(names), capacity, none * np.nan, none)


def blast_capacity(python: str) -> Floats:
    script = Path(__file__).with_name("ageing_blast.py")
    shown = subprocess.run([python, script, *NAUMANN], capture_output=True, text=True, check=True).stdout
    return np.loadtxt(io.StringIO(shown))


def naumann(checkups: Checkups, law: LawFile, blast: str | None) -> None:
    found = predict(law, law.early, checkups)
    errors = {"fitted": found.capacity - checkups.capacity, "left out": errors_when_left_out(checkups)}
    if blast:
        errors["blast-lite"] = blast_capacity(blast) - checkups.capacity
    groups = {name: checkups.series == place for place, name in enumerate(checkups.names)}
    cycled = np.isin(checkups.series, checkups.series[checkups.is_cycled])
    at_40 = [groups[f"T40_SOC{soc}"] for soc in (0, 25, 50, 75, 100)]
    groups |= {"storage": ~cycled, "storage at 40 °C": np.any(at_40, axis=0), "cycling": cycled}
    groups["cycling, without 2C"] = cycled & ~groups["T40_SOC50_DOD80_C1_D2"]
    print(f"{'Points RMS':28}" + "".join(f"{title:>12}" for title in errors))
    for name, rows in groups.items():
        print(f"{name:28}" + "".join(f"{rms_points(one[rows]):12.2f}" for one in errors.values()))
    print(f"Resistance in storage: {rms_points(found.resistance - checkups.resistance):.1f} points")


def refit(name: str, checkups: Checkups, held: tuple[str, ...] = ()) -> None:
    fitted = fit_law(checkups, held)
    law = fitted.law.model_copy(update={"origin": ORIGINS[name], "chemistry": name.partition("-")[0]})
    if "storage." in held:
        law = law.model_copy(update={"tested": law.tested.model_copy(update={"storage_temperature_c": None})})
    path = ROOT / "vehicle_models" / "presets" / "ageing" / f"{name}.toml"
    path.write_text(law_text(law), encoding="utf-8", newline="\n")
    print(f"Wrote {name}. Not determined: {'; '.join(fitted.undetermined)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--blast", metavar="PYTHON")
    given = parser.parse_args()
    sony, pouches = joined([read_checkups(path).checkups for path in NAUMANN]), isu()
    if given.write:
        refit("lfp-sony-26650", sony)
        refit("nmc-isu", pouches, ISU_HELD)
    lfp, nmc = (read_law(name, ROOT) for name in ORIGINS)
    naumann(sony, lfp, given.blast)
    severson(lfp)
    loss = 1 - pouches.capacity
    fitted, left_out = (
        predict(nmc, None, pouches).capacity - pouches.capacity,
        errors_when_left_out(pouches, ISU_HELD),
    )
    for title, errors in (("fitted", fitted), ("left out", left_out)):
        print(
            f"ISU, {title}: life off by {rms_points(np.log(1 - errors / loss) / nmc.cycling.exponent):.0f} % RMS"
        )


if __name__ == "__main__":
    main()
