import pytest

from emulator.errors import InputError
from emulator.files.tables.table import TableOptions
from emulator.fitting.circuit.recognition import survey_as
from emulator.fitting.inputs import read_for_fit
from emulator.fitting.lead_acid import fit_lead_acid
from tests.made_up_cells import HIGH_VOLTAGE, OTHER_CELL, TITANATE, drive, slow

pytestmark = pytest.mark.slow


def read(data, pattern):
    return read_for_fit(sorted(data.glob(pattern)), [], TableOptions()).recordings


def refusal(chemistry, tests):
    with pytest.raises(InputError) as raised:
        fit_lead_acid(tests, None, print) if chemistry == "lead-acid" else survey_as(chemistry, tests, None)
    return str(raised.value)


@pytest.mark.parametrize(
    ("cell", "named"),
    [
        *[(OTHER_CELL, named) for named in ("nmc", "lto", "lead-acid")],
        *[(TITANATE, named) for named in ("lfp", "nca", "lead-acid")],
        *[(HIGH_VOLTAGE, named) for named in ("lfp", "lto", "lead-acid")],
    ],
    ids=lambda value: getattr(value, "chemistry", value),
)
def test_another_chemistry_is_refused_and_the_likely_one_named(cell, named):
    said = refusal(named, [drive(25, cell=cell)])
    assert cell.chemistry in said.partition("--chemistry")[2].partition(".")[0]


def test_one_foreign_file_among_others_is_named():
    assert refusal("nmc", [slow(1, HIGH_VOLTAGE), drive(25)]).startswith("drive at 25 cannot be")


@pytest.mark.parametrize(
    ("pattern", "named", "likely"),
    [
        ("nca*/us06_0c.csv", "lfp", "nca"),
        ("nmc*/c20_discharge*", "lead-acid", "nmc"),
        ("lfp*/*/*UDDS_P25*", "nca", "lfp"),
        ("lead-acid*/2.0A*", "lto", "lead-acid"),
    ],
)
def test_measured_files_under_another_name(data, pattern, named, likely):
    assert likely in refusal(named, read(data, pattern))


@pytest.mark.parametrize(("pattern", "chemistry"), [("nmc*/*m20c*", "nmc"), ("nca*/us06_m20c*", "nmc")])
def test_the_coldest_measured_files_pass_even_alone(data, pattern, chemistry):
    assert survey_as(chemistry, read(data, pattern), None).starts[0].soc_pct == 100


def test_generic_starts_from_a_chemistry_that_matches():
    assert survey_as("generic", [slow(1)], None).typical.cell.chemistry == "lfp"
