import subprocess
import sys


def test_python_can_loads_without_asammdf_which_stays_there_for_us():
    code = (
        "import sys; from emulator.start_up import take_shortcuts; take_shortcuts(); import can; "
        "print('asammdf' in sys.modules); import asammdf; print(asammdf.MDF().version)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["False", "4.10"]
