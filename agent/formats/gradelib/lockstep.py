# Gives the grading library a clock, a select(), a gdb socket and a QEMU process that follow the
# guest and not the host. The guest runs only while the library waits in select(), and the clock
# moves only with the guest, so the host's load can change nothing. The other end is lockstep.ts.

import base64
import importlib
import json
import os
import re
import select
import socket
import subprocess
import time
import types

# Output is handed over a line at a time, as a quick reader would get it. The library decodes all
# that it has at each read, so after this many bytes it gets whole blocks.
LINE_BY_LINE_BYTES = 1 << 17
BLOCK_BYTES = 4096

real_select, RealPopen = select.select, subprocess.Popen
agent = None
now = 1000.0
current = None


class Agent:
    """One JSON object a line, in each direction. No child inherits the descriptor, but the
    sandbox's first process has it too, so our messages carry a secret that is read before any runs."""

    def __init__(self, descriptor):
        os.set_inheritable(descriptor, False)
        self.reader = os.fdopen(descriptor, "rb")
        self.writer = os.fdopen(os.dup(descriptor), "wb")
        self.secret = self.read()["secret"]

    def tell(self, op, **fields):
        self.writer.write(json.dumps(dict(fields, op=op, secret=self.secret)).encode() + b"\n")
        self.writer.flush()

    def read(self):
        line = self.reader.readline()
        if not line:
            os._exit(0)
        return json.loads(line)

    def ask(self, op, **fields):
        self.tell(op, **fields)
        return self.read()


class GuestProcess:
    """In place of the process of `make qemu-gdb`. Make runs for real, and the agent keeps its QEMU."""

    def __init__(self, argv, **options):
        global current
        if current:
            current.terminate()
        current = self
        agent.ask("expect-launch")
        options.update(stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        with RealPopen(argv, **options) as make:
            printed = make.stdout.read()
        self.alive = agent.ask("launched")["launched"]
        # What a Makefile prints is kept from the patterns, which are meant for the guest.
        self.pending = b"\n" if self.alive else printed
        self.returncode = None if self.alive else make.returncode
        self.pid = make.pid
        reader, self.pipe = os.pipe()
        self.stdout = os.fdopen(reader, "rb", 0)
        self.stdin = types.SimpleNamespace(write=self.type, flush=lambda: None, close=lambda: None)
        self.keys = b""
        self.handed = 0
        self.event = None
        self.running = False
        self.breakpoints = set()
        self.gdb = None
        self.seconds = 0

    def type(self, keys):
        self.keys += keys
        return len(keys)

    def terminate(self):
        if self.alive:
            agent.ask("stop")
            self.pending = b""
        self.alive = False
        self.event = None

    kill = terminate

    def wait(self, timeout=None):
        self.terminate()
        self.returncode = self.returncode or 0
        return self.returncode

    def poll(self):
        return None if self.alive else self.wait()

    def progress(self, seconds):
        """Brings something for the library to read. False if nothing comes in so many seconds."""
        global now
        if self.pending:
            end = self.pending.find(b"\n") + 1 if self.handed < LINE_BY_LINE_BYTES else 0
            count = os.write(self.pipe, self.pending[: min(end or BLOCK_BYTES, BLOCK_BYTES)])
            self.pending = self.pending[count:]
            self.handed += count
        elif not self.alive:
            if self.pipe is None:
                return False
            os.close(self.pipe)
            self.pipe = None
        elif self.event == "breakpoint":
            self.event, self.running = None, False
            if self.gdb:
                self.gdb.reply("T05thread:01;")
        elif self.event == "exit":
            self.terminate()
        elif self.event == "silent" or not self.running:
            return False
        else:
            keys, self.keys = self.keys, b""
            answer = agent.ask(
                "run",
                keys=base64.b64encode(keys).decode(),
                breakpoints=["%x" % each for each in sorted(self.breakpoints)],
                seconds=round(seconds, 3),
            )
            self.pending, self.event = base64.b64decode(answer["out"]), answer.get("event")
            # At the guest's end, its last lines must arrive before the library's deadline does.
            now += min(answer["seconds"] - self.seconds, seconds * 0.999)
            self.seconds = answer["seconds"]
        return True


class GdbSocket:
    """The library's connection to the guest's gdb port. No port is ever opened."""

    def __init__(self, *_):
        self.guest = None
        self.received = b""
        self.placeholder = open(os.devnull)

    def connect(self, address):
        global now
        if not (current and current.alive):
            now += 0.01
            raise ConnectionRefusedError()
        self.guest, current.gdb = current, self

    def sendall(self, data):
        for packet in re.findall(r"\$([^#]*)#", data.decode("latin1")):
            point = re.match(r"([Zz])[01],([0-9a-fA-F]+),", packet)
            if packet == "c":
                self.guest.running = True
            elif point and point[1] == "Z":
                self.guest.breakpoints.add(int(point[2], 16))
            elif point:
                self.guest.breakpoints.discard(int(point[2], 16))
            else:
                raise NotImplementedError("the gdb packet %s needs --engine qemu" % packet)
        return len(data)

    send = sendall

    def reply(self, text):
        self.received += ("$%s#%02x" % (text, sum(text.encode()) % 256)).encode()

    def is_readable(self):
        return bool(self.received) or not self.guest.alive

    def recv(self, count):
        data, self.received = self.received[:count], self.received[count:]
        return data

    def fileno(self):
        return self.placeholder.fileno()

    def settimeout(self, seconds):
        pass

    def close(self):
        self.placeholder.close()


def guest_select(readers, writers, errors, timeout=None):
    global now
    number = lambda each: each if isinstance(each, int) else each.fileno()
    gdb = current and current.gdb
    gdb_number = gdb.fileno() if gdb and not gdb.placeholder.closed else None
    if not current or not {current.stdout.fileno(), gdb_number} & set(map(number, readers)):
        return real_select(readers, writers, errors, timeout)
    deadline = now + (3600 if timeout is None else timeout)
    while True:
        ready = real_select([each for each in readers if number(each) != gdb_number], [], [], 0)[0]
        if not ready and not current.pending and gdb and gdb.is_readable():
            ready = [each for each in readers if number(each) == gdb_number]
        if ready:
            return ready, [], []
        if not current.progress(deadline - now):
            now = deadline + 1e-6
            return [], [], []


class Popen(RealPopen):
    def __new__(cls, args, *more, **options):
        words = [] if isinstance(args, (str, bytes)) else [str(each) for each in args]
        is_make = words[:1] in (["make"], ["gmake"]) and options.get("stdout") == subprocess.PIPE
        if is_make and any(re.match(r"[^=]*-gdb$", word) for word in words):
            return GuestProcess(args, **options)
        return super().__new__(cls)


def sleep(seconds):
    global now
    now += seconds


def variant(module, **replaced):
    return types.SimpleNamespace(**dict(vars(module), **replaced))


def import_library(name, to):
    """Only the library's own view of the modules changes. A script's tests keep the host's clock."""
    global agent
    agent = to
    library = importlib.import_module(name)
    views = {
        time: variant(time, time=lambda: now, monotonic=lambda: now, sleep=sleep),
        select: variant(select, select=guest_select),
        socket: variant(socket, socket=GdbSocket),
        subprocess: variant(subprocess, Popen=Popen),
        RealPopen: Popen,
    }
    for key, value in list(vars(library).items()):
        for real, view in views.items():
            if value is real:
                setattr(library, key, view)
    return library
