"""python-can's own back-end classes, over a faked socket or library that behaves as their source expects."""

import ctypes
import socket
import struct
import subprocess
import sys
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from queue import Empty, SimpleQueue
from types import SimpleNamespace
from unittest.mock import MagicMock, patch

import pytest
from can.interfaces.kvaser import canlib as kvaser
from can.interfaces.pcan import basic, pcan

import emulator
from emulator.bus.adapter import Adapter
from emulator.bus.buses import Buses, BusSection
from emulator.bus.can_link import CanLink
from emulator.bus.frames import Frame
from emulator.errors import BenchError
from tests.benches import Hub, MockBmu, wait_for, write_bench

pytestmark = pytest.mark.realtime

with patch("can.ctypesutil.HRESULT", ctypes.c_long, create=True):  # only Windows has that type
    from can.interfaces.ixxat import canlib_vcinpl as ixxat
    from can.interfaces.ixxat import constants as vci

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="SocketCAN is Linux's")
_EFF, _ERR = 0x80000000, 0x20000000


def link_to(interface, channel=0, listen_only=False):
    return closing(CanLink(Adapter(interface, channel, 250_000, {}, listen_only)))


def run_over(folder, hub, devices, bmu, steps=("discharge at 5 A for 0.2 s",)):
    hub.devices = devices
    scenario = emulator.load_scenario({"steps": list(steps), "safety": {"feedback_timeout_s": 0.5}})
    bench = write_bench(folder / "bench.toml", bmu=bmu)
    return emulator.run(scenario, folder / "run", bench=bench, report=False).summary


class CanSocket:
    """A raw socket on vcan, where every frame comes from a process on this computer."""

    def __init__(self, hub):
        self._hub, (self._near, self._far) = hub, socket.socketpair(type=socket.SOCK_DGRAM)
        self.fileno, self.setsockopt, self.bind = self._near.fileno, MagicMock(), MagicMock()
        self._far.setblocking(False)

    def recvmsg(self, size, room):
        stamp = socket.SOL_SOCKET, 35, struct.pack("@ll", 1, 0)  # SO_TIMESTAMPNS
        return self._near.recv(size), [stamp], socket.MSG_DONTROUTE, ("vcan0",)

    def send(self, packed):
        can_id, length, data = struct.unpack("=IB3x8s", packed)
        self._hub.put(can_id & ~_EFF, data[:length], self)
        return len(packed)

    def deliver(self, can_id, data):
        with suppress(OSError):
            self._far.send(struct.pack("=IB3x8s", can_id, len(data), data))

    def hear(self, frame):
        self.deliver(frame.can_id | _EFF, frame.data)

    def tick(self, hub):
        pass

    def close(self):
        self._near.close()
        self._far.close()


@pytest.fixture
def vcan(monkeypatch, tmp_path):
    def create_socket():
        sockets.append(CanSocket(hub))
        hub.devices = [*hub.devices, sockets[-1]]
        return sockets[-1]

    with Hub() as hub:
        sockets, keys = [], {"interface": "socketcan", "channel": tmp_path.name}
        monkeypatch.setattr("can.interfaces.socketcan.socketcan.create_socket", create_socket)
        yield SimpleNamespace(hub=hub, sockets=sockets, keys=keys)


@linux_only
def test_socketcan_hears_a_bmu_on_the_same_computer(vcan, tmp_path):
    summary = run_over(tmp_path, vcan.hub, [MockBmu()], vcan.keys)
    assert (summary["status"], summary["off_confirmed"], summary["max_current_a"]) == ("passed", True, 5)


@linux_only
def test_socketcan_names_bus_off(vcan, tmp_path):
    def bus_off(bmu):
        bmu.silent = True
        vcan.sockets[0].deliver(_ERR | 0x40, bytes(8))

    summary = run_over(tmp_path, vcan.hub, [MockBmu(bus_off)], vcan.keys, ["discharge at 5 A for 1 min"])
    assert (summary["cause_code"], "terminators" in summary["cause"]) == ("bus-off", True)


@linux_only
def test_one_interface_is_shared_by_all_but_two_that_would_send_the_same(vcan):
    with ExitStack() as stack:
        for purpose in ("commands", "status", "commands 201", "", ""):
            Buses(stack).open("bmu", BusSection(**vcan.keys), purpose)
        with pytest.raises(BenchError, match="another cellrig command"):
            Buses(stack).open("bmu", BusSection(**vcan.keys), "commands")
    assert len(vcan.sockets) == 5


def test_a_serial_adapter_has_one_user_however_it_is_named(tmp_path):
    with Hub() as hub, ExitStack() as stack:
        port = hub.slcan()["channel"]
        (tmp_path / "by-id").symlink_to(port)
        Buses(stack).open("bmu", BusSection(interface="slcan", channel=port), "commands")
        for name in (f"{port}@115200", str(tmp_path / "by-id")):
            with pytest.raises(BenchError, match="another cellrig command"):
                Buses(stack).open("truck", BusSection(interface="slcan", channel=name), "", True)


class Vci(MagicMock):
    """IXXAT's library, on a hub."""

    def _get_child_mock(self, **options):
        return MagicMock(**options)

    def __init__(self, hub=None):
        super().__init__()
        self.has_tried = False
        self.hub, self.status, self.warned, self.arrived = hub, 0, 0, SimpleQueue()

    def canControlGetCaps(self, handle, capabilities):
        capabilities._obj.dwClockFreq = capabilities._obj.dwTscDivisor = 1

    def canControlGetStatus(self, handle, status):
        status._obj.dwStatus = self.status
        self.warned += bool(self.status and self.has_tried)

    def canChannelWaitRxEvent(self, handle, most_ms):
        raise ixxat.VCITimeout("Function canChannelWaitRxEvent timed out")

    def canChannelReadMessage(self, handle, most_ms, pointer):
        try:
            frame = self.arrived.get(timeout=most_ms / 1000)
        except Empty:
            raise ixxat.VCITimeout("Function canChannelReadMessage timed out") from None
        message, bits = pointer._obj, pointer._obj.uMsgInfo.Bits
        bits.type, bits.ext, bits.dlc = vci.CAN_MSGTYPE_DATA, 1, 8
        message.dwMsgId, message.abData[:] = frame.can_id, frame.data

    def canChannelSendMessage(self, handle, most_ms, message):
        self.has_tried = True
        if self.status:
            raise ixxat.VCITimeout("Function canChannelSendMessage timed out")
        self.hub.put(message.dwMsgId, bytes(message.abData), self)

    def hear(self, frame):
        self.arrived.put(frame)


def test_ixxat_waits_at_its_warning_limit_for_a_bmu_that_is_not_yet_powered(monkeypatch, tmp_path):
    class Unpowered(MockBmu):
        def tick(self, hub):
            if library.warned > 20:
                library.status = 0
                super().tick(hub)

    with Hub() as hub:
        monkeypatch.setattr(ixxat, "_canlib", library := Vci(hub))
        library.status = vci.CAN_STATUS_ERRLIM
        keys = {"interface": "ixxat", "channel": 0}
        summary = run_over(tmp_path, hub, [Unpowered(), library], keys)
    assert summary["status"] == "passed"
    assert summary["timing"]["buses"]["bmu"]["errors"] >= 5


def test_ixxat_names_bus_off_behind_the_warning_limit_and_is_opened_again(monkeypatch):
    monkeypatch.setattr(ixxat, "_canlib", library := Vci())
    library.canControlReset = lambda handle: setattr(library, "status", 0)
    with link_to("ixxat") as link:
        library.status = vci.CAN_STATUS_ERRLIM | vci.CAN_STATUS_BUSOFF
        wait_for(lambda: link.broken, 10)
        assert (link.cause_code, link.dead) == ("bus-off", False)
        link.revive()
        wait_for(lambda: not link.broken, 10)
        assert library.vciDeviceOpen.call_count == 2


def test_kvaser_keeps_no_command_that_has_timed_out(monkeypatch):
    queued, on_the_wire, cable = [], [], SimpleNamespace(is_in=False)

    def write_sync(handle, most_ms):
        if not cable.is_in:
            raise kvaser.CANLIBOperationError(write_sync, kvaser.canstat.canERR_TIMEOUT, ())
        on_the_wire.extend(queued)
        queued.clear()

    idle = (
        "GetNumberOfChannels OpenChannel IoCtlInit SetBusParams SetBusOutputControl SetAcceptanceFilter BusOn"
    )
    library = {f"can{name}": MagicMock() for name in [*idle.split(), "BusOff", "Close"]} | {
        "canWrite": lambda handle, can_id, *_: queued.append(can_id),
        "canWriteSync": write_sync,
        "canIoCtl": lambda handle, what, *_: (
            what == kvaser.canstat.canIOCTL_FLUSH_TX_BUFFER and queued.clear()
        ),
        "canReadWait": lambda *given: time.sleep(given[-1] / 1000) or kvaser.canstat.canERR_NOMSG,
        "canGetErrorText": lambda code, text, size: setattr(text, "value", b"Timeout occurred"),
    }
    for name, function in library.items():
        monkeypatch.setattr(kvaser, name, function, raising=False)
    with link_to("kvaser") as link:
        for can_id in range(10):
            link.send(Frame(can_id, 0))
            time.sleep(0.005)
        cable.is_in = True
        link.send(Frame(99, 0))
        assert (on_the_wire, link.broken, link.traffic.unsent) == ([99], False, 10)


@pytest.fixture
def peak(monkeypatch):
    """PCAN-Basic, which queues what it is given and words its errors as its header does."""
    words = {
        basic.PCAN_ERROR_BUSPASSIVE: b"Bus error: the CAN controller is error passive",
        basic.PCAN_ERROR_BUSOFF: b"Bus error: the CAN controller is in bus-off state",
        basic.PCAN_ERROR_QOVERRUN: b"Receive queue was read too late",
        basic.PCAN_ERROR_ILLHW: b"Hardware handle is invalid",
    }
    library = MagicMock(result=basic.PCAN_ERROR_QRCVEMPTY, queued=deque())
    library.Initialize.return_value = library.SetValue.return_value = basic.PCAN_ERROR_OK
    library.GetValue.return_value = basic.PCAN_ERROR_OK, b"4.8.0"
    library.GetErrorText = lambda error, language: (basic.PCAN_ERROR_OK, words[error])
    library.Read = lambda handle: (library.result, None, None)
    library.Write = lambda handle, message: library.queued.append(message.ID) or basic.PCAN_ERROR_OK
    library.Reset = lambda handle: library.queued.clear()
    monkeypatch.setattr(pcan, "PCANBasic", lambda: library)
    monkeypatch.setattr(pcan, "HAS_EVENTS", False)
    return library


@pytest.mark.parametrize(
    ("error", "cause"),
    [("BUSPASSIVE", None), ("QOVERRUN", None), ("BUSOFF", "bus-off"), ("ILLHW", "link-dead")],
)
def test_pcan_is_blamed_only_for_what_is_its_fault(peak, error, cause):
    with link_to("pcan", "PCAN_USBBUS1") as link:
        peak.result = getattr(basic, f"PCAN_ERROR_{error}")
        wait_for(lambda: link.traffic.errors > 6, 10)
        assert (link.cause_code if link.broken else None, link.dead) == (cause, cause == "link-dead")


def test_pcan_drops_its_queue_before_off_is_repeated(peak):
    with link_to("pcan", "PCAN_USBBUS1") as link:
        link.send(Frame(1, 0))
        link.revive()
        link.send(Frame(2, 0))
    assert list(peak.queued) == [2]


def test_pcan_listens_in_its_silent_mode(peak):
    with link_to("pcan", "PCAN_USBBUS1", listen_only=True) as link:
        peak.SetValue.assert_any_call(basic.PCAN_USBBUS1, basic.PCAN_LISTEN_ONLY, basic.PCAN_PARAMETER_ON)
        assert link.adapter.silence_warning() is None


@pytest.mark.parametrize(
    ("interface", "options", "link_info", "words"),
    [
        ("ixxat", {}, "", "no silent mode"),
        ("slcan", {"listen_only": False}, "", "turned off"),
        ("socketcan", {}, '"info_kind": "can", "info_data": {"state": "ERROR-ACTIVE"}', "listen-only on"),
        ("socketcan", {}, '"info_kind": "can", "info_data": {"ctrlmode": ["LISTEN-ONLY"]}', None),
        ("socketcan", {}, '"info_kind": "vcan"', None),
    ],
)
def test_a_listener_that_is_not_silent_says_so(monkeypatch, interface, options, link_info, words):
    shown = SimpleNamespace(stdout='[{"linkinfo": {' + link_info + "}}]")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: shown)
    warning = Adapter(interface, "can0", 250_000, options, listen_only=True).silence_warning()
    assert words in warning.message if words else warning is None
