"""FMUs of tests/fmu_files/controller.c, packed as the FMI standard says, and the same rule in Python."""

import re
import subprocess
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import fmpy

from emulator.user_code.c_compiler import host_compiler

SOURCE = (Path(__file__).parent / "fmu_files" / "controller.c").read_text()
HEADERS = Path(fmpy.__file__).with_name("c-code")
FAULTS = ("sound", "error", "nan", "crash", "hang", "end", "warning", "no_start")

RULE = """
from emulator import Recorded

class Memory:
    mean_nm: Recorded = 0.0
    ticks: int = 0
    held_nm: float = 0.0

def decide(now, memory: Memory, share=0.5, shares=(1.0, 1.0), least_gear=0, regenerates=True, step_s=0.01):
    if memory.ticks % max(round(step_s / 0.01), 1) == 0:
        for _ in range(max(round(0.01 / step_s), 1)):
            memory.mean_nm += (now.engine_torque_nm - memory.mean_nm) * step_s / 5
        memory.held_nm = share * memory.mean_nm * shares[0 if now.speed_kmh / 3.6 < 8 else 1]
        if now.gear < least_gear or now.shifting:
            memory.held_nm = 0.0
        if now.brake_request_nm > 0:
            memory.held_nm = -now.brake_request_nm * regenerates
    memory.ticks += 1
    return memory.held_nm
"""


def variables(version):
    """By value reference: name, causality, type and further attributes."""
    real, whole, small = ("Real", "Integer", "Integer") if version == 2 else ("Float64", "Int32", "Int8")
    shares = {12: ("Tuning.shares", "parameter", real, 'start="1 1"><Dimension start="2"/')}
    if version == 2:
        shares = {11 + at: (f"Tuning.shares[{at}]", "parameter", real, 'start="1"') for at in (1, 2)}
    return shares | {
        0: ("Truck.speed", "input", real, 'start="0" unit="m/s"'),
        1: ("in_engine_torque_nm", "input", real, 'start="0" unit="N.m"'),
        2: ("Truck.BrakeRequestNm", "input", real, 'start="0"'),
        3: ("gear", "input", small, 'start="0"'),
        4: ("Truck.shifting", "input", "Boolean", 'start="false"'),
        6: ("Out.torque_nm", "output", real, 'unit="N.m"'),
        7: ("mean_nm", "output", real, ""),
        8: ("Debug.steps", "output", whole, ""),
        11: ("Tuning.share", "parameter", real, 'start="0.5" min="0" max="1"'),
        14: ("least_gear", "parameter", whole, 'start="0"'),
        15: ("regenerates", "parameter", "Boolean", 'start="true"'),
        16: ("fault", "parameter", "Enumeration", 'start="0" declaredType="Fault"'),
        17: ("fault_s", "parameter", real, 'start="0"'),
        18: ("step_s", "parameter", real, 'start="0.01"'),
    }


def description(version, listed, step_s, saves_state):
    lines, outputs = [], []
    for index, (reference, (name, causality, kind, more)) in enumerate(sorted(listed.items()), start=1):
        is_real = kind in ("Real", "Float64", "Float32")
        variability = "fixed" if causality == "parameter" else "continuous" if is_real else "discrete"
        head = (
            f'name="{name}" valueReference="{reference}" causality="{causality}" variability="{variability}"'
        )
        if version == 2:
            lines.append(f"<ScalarVariable {head}><{kind} {more}/></ScalarVariable>")
        else:
            lines.append(f"<{kind} {head} {more}></{kind}>")
        if causality == "output":
            outputs.append(
                f'<Unknown index="{index}"/>' if version == 2 else f'<Output valueReference="{reference}"/>'
            )
    items = "".join(f'<Item name="{name}" value="{value}"/>' for value, name in enumerate(FAULTS))
    state = "FMUstate" if version == 2 else "FMUState"
    abilities = f'canGetAndSet{state}="true" canSerialize{state}="true"' if saves_state else ""
    if version == 2:
        token, types = "guid", f'<SimpleType name="Fault"><Enumeration>{items}</Enumeration></SimpleType>'
        outputs = ["<Outputs>", *outputs, "</Outputs>"]
    else:
        token, types = "instantiationToken", f'<EnumerationType name="Fault">{items}</EnumerationType>'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="controller" {token}="{{controller}}"
    variableNamingConvention="structured">
<CoSimulation modelIdentifier="controller" canHandleVariableCommunicationStepSize="false" {abilities}/>
<UnitDefinitions><Unit name="m/s"/><Unit name="N.m"/>
<Unit name="lbf.ft"><BaseUnit kg="1" m="2" s="-2" factor="1.3558179483314"/></Unit></UnitDefinitions>
<TypeDefinitions>{types}</TypeDefinitions>
<DefaultExperiment startTime="0" stopTime="10" stepSize="{step_s}"/>
<ModelVariables>{"".join(lines)}</ModelVariables>
<ModelStructure>{"".join(outputs)}</ModelStructure>
</fmiModelDescription>"""


@cache
def sources(version, prefix=""):
    """The standard wants every function to be there, so those that the model lacks return an error."""
    header = (HEADERS / f"fmi{version}Functions.h").read_text()
    own = SOURCE.partition("#else")[0 if version == 2 else 2]
    kinds = re.findall(r"ACCESS\((\w\w+)\)", own)
    written = {
        *re.findall(r"(fmi\d\w+)\(", own),
        *(f"fmi{version}{verb}{kind}" for kind in kinds for verb in ("Get", "Set")),
    }
    rest = sorted(set(re.findall(r"(?m)^\s*FMI\d_Export \w+\s+(\w+);", header)) - written)
    # The standard's own headers do this renaming for an FMU in source form.
    renames = "".join(f"#define {name} {prefix}{name}\n" for name in sorted(written)) if prefix else ""
    model = SOURCE.replace(
        f'#include "fmi{version}Functions.h"\n', f'#include "fmi{version}FunctionTypes.h"\n{renames}'
    )
    return {
        "controller.c": f"#define FMI {version}\n{model}",
        "rest.c": "".join(f"int {prefix}{name}(void) {{ return 3; }}\n" for name in rest),
    }


@cache
def binary(version):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources(version).items():
            Path(folder, name).write_text(text)
        flags = ["-shared", "-fPIC", "-w", "-Dstep=own_step", f"-I{HEADERS}", "-o", "built", "-lm"]
        subprocess.run([*host_compiler(), *sources(version), *flags], cwd=folder, check=True)
        return Path(folder, "built").read_bytes()


def write_fmu(path, version=2, changed=(), step_s=0.01, saves_state=True, files=None, edit=lambda xml: xml):
    """`changed` replaces variables by value reference. `files` take the place of the binary."""
    listed = {key: one for key, one in (variables(version) | dict(changed)).items() if one}
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    if files is None:
        files = {f"binaries/{platform}/controller{fmpy.sharedLibraryExtension}": binary(version)}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            zipfile.ZipInfo("modelDescription.xml"), edit(description(version, listed, step_s, saves_state))
        )
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return str(path)
