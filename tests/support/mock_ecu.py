"""The ECU's own C, built for the host under the sanitizers, and spoken to a frame at a time."""

import subprocess
from contextlib import contextmanager
from dataclasses import asdict

import cantools
import e2e
from can.util import len2dlc
from faults import SANITIZE
from gpmpc_codegen.junction.verification.mirror import Heard, Mirror
from places import C_PROGRAMS
from running import run

import gpmpc_codegen as gpmpc
from gpmpc_codegen import Vehicle
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route

INPUTS = "objects", "orders", "ego"


def compiled(folder, program, *libraries):
    includes = (f"-I{folder / each}" for each in ("ecu", "board", "harness", "include", "src"))
    sources = [*folder.glob("ecu/*.c"), folder / "harness/gpmpc_integrity.c", C_PROGRAMS / "mock_ecu.c"]
    run("cc", *SANITIZE, *includes, *sources, *libraries, "-lm", "-o", program)
    return program


def compiled_application(project, program, folder=None):
    library = project.on_host("static", "float32").folder / "bundle/lib/libgpmpc.a"
    return compiled(folder or project.build("stm32h743", None, "can").folder, program, library)


class CrashError(Exception):
    pass


class MockEcu:
    def __init__(self, process):
        self.process, self.events = process, []

    def tell(self, line):
        """The frames that it sends meanwhile."""
        self.process.stdin.write(line + "\n")
        frames = []
        while (answer := self.process.stdout.readline().split()) != ["."]:
            if not answer:
                raise CrashError(self.process.stderr.read())
            if answer[0] == "F":
                frames.append((int(answer[1]), bytes.fromhex(answer[3])))
            else:
                self.events.append(answer[0])
        return frames

    def send(self, identifier, content, is_fd=True):
        return self.tell(f"F {identifier} {len2dlc(len(content))} {int(is_fd)} {bytes(content).hex() or '00'}")

    def wait(self, ticks):
        return self.tell(f"T {ticks}")

    def ask(self, request, ids=(0x7E0, 0x7E8)):
        """The last response, by the least of ISO-TP. None if there is none."""
        request = bytes.fromhex(request) if isinstance(request, str) else request
        if len(request) <= 7:
            frames = self.send(ids[0], bytes([len(request)]) + request, is_fd=False)
        elif len(request) <= 62:
            frames = self.send(ids[0], (bytes([0, len(request)]) + request).ljust(64))
        else:
            frames = self.send(ids[0], (0x1000 + len(request)).to_bytes(2) + request[:62])
            for number, at in enumerate(range(62, len(request), 63), start=1):
                frames = self.send(ids[0], (bytes([0x20 + number % 16]) + request[at : at + 63]).ljust(64))
        own = [content for identifier, content in frames if identifier == ids[1]]
        while own and own[-1][1] == 0x7F and own[-1][3] == 0x78:
            own += [content for _, content in self.wait(1)]
        if not own or own[-1][0] < 0x10:
            return own[-1][1 : 1 + own[-1][0]] if own else None
        rest = self.send(ids[0], b"\x30\0\0") + self.wait(30)
        whole = own[-1][2:] + b"".join(content[1:] for identifier, content in rest if identifier == ids[1])
        return whole[: int.from_bytes(own[-1][:2]) % 0x1000]


@contextmanager
def mock_ecu(program, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([program], text=True, bufsize=1, **pipes, **options) as process:
        try:
            yield MockEcu(process)
        finally:
            process.kill()


def garbage(ecu, random, identifier):
    """One frame, whose first bytes are often those of ISO-TP."""
    content = bytearray(random.randbytes(random.choice([0, 1, 2, 3, 7, 8, 8, 12, 24, 32, 64, 64])))
    if len(content) > 1 and random.random() < 0.8:
        content[0] = random.choice([0, 1, 2, 3, 7, 8, 0x10, 0x10, 0x18, 0x1F, 0x21, 0x21, 0x22, 0x30, 0x31])
        content[1] = random.choice([0, 2, 62, 63, 64, 65, 0x10, 0x22, 0x27, 0x28, 0x31, 0x36, content[1]])
    return ecu.send(identifier, content, random.random() < 0.8)


def database(project):
    return cantools.database.load_file(
        gpmpc.build(project.project.folder, target="stm32h743", application="can")["dbc"]
    )


class Gateway:
    """What a vehicle's integrator would write, with nothing but the DBC file."""

    def __init__(self, ecu, project):
        self.ecu, self.project, self.database = ecu, project, database(project)
        self.counter, self.log = 0, []
        self.ego = ego_on_route(project.design, 0.0, 5.0)

    def frame(self, name, **values):
        message = self.database.get_message_by_name(f"gpmpc_{name}")
        usual = {each.name: min(max(0, each.minimum or 0), each.maximum or 0) for each in message.signals}
        content = bytearray(message.encode(message.gather_signals(usual | {"counter": self.counter % 256} | values)))
        e2e.p05.e2e_p05_protect(content, message.frame_id & 0xFFFF, increment_counter=False)
        return message.frame_id, bytes(content)

    def frames(self, name, vehicles=(), **values):
        if name != "objects":
            return [
                self.frame(
                    name, **({"engage": 1, "signal": "green"} if name == "orders" else asdict(self.ego)) | values
                )
            ]
        listed = {
            f"object{number:02}_{key}": value
            for number, each in enumerate(vehicles)
            for key, value in (asdict(each) | {"has_heading": each.heading is not None}).items()
            if value is not None
        }
        parts = range(-(-len(vehicles) // 3) or 1)
        return [self.frame(name, part=part, count=len(vehicles), **listed, **values) for part in parts]

    def period(self, **changes):
        """A change is the values to set in an input, or a function of its frames."""
        self.counter += 1
        for name in INPUTS:
            change = changes.get(name, {})
            frames = change(self) if callable(change) else self.frames(name, **change)
            for identifier, content in frames:
                self.log.append(Heard(0.0, identifier, content))
                self.ecu.send(identifier, content)
        ((identifier, content),) = self.ecu.wait(round(1000 * self.project.design.period))
        self.log.append(Heard(0.0, identifier, content))
        assert e2e.p05.e2e_p05_check(content, identifier & 0xFFFF)
        return self.database.decode_message(identifier, content)

    def mirrored(self):
        budget = self.project.build("stm32h743", None, "can").budget
        with Probe(self.project.on_host("static", "float32"), budget) as host:
            return list(Mirror(self.project.design, host).steps(self.log))


def crowd(count, shift=0.0):
    return [Vehicle(500 + each, -60 + shift - 7 * each, -1.75, 8.0, 0.0, 4.5, 1.8, 0.0, 0.02) for each in range(count)]
