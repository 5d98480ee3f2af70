# Runs a course's grading script, unedited, one test at a time as the agent asks (see judge.ts).
#
# Usage: python3 judge.py SETTINGS, as JSON. The script and its library are read from the agent's
# folder, which no command can write, and the tree is never on sys.path.

import contextlib
import inspect
import io
import json
import os
import random
import re
import runpy
import shlex
import socket
import subprocess
import sys
import traceback
import types

import lockstep

settings = json.loads(sys.argv[1])
agent = lockstep.Agent(3)
TIMING = re.compile(r"\btime\.|perf_counter|second|speed|fast|\brate|throughput", re.I)


def shut_out_children():
    """Programs that a test starts run as this user. This keeps them out of our memory and files."""
    try:
        import ctypes

        PR_SET_DUMPABLE = 4
        ctypes.CDLL(None).prctl(PR_SET_DUMPABLE, 0, 0, 0, 0)
    except (ImportError, AttributeError, OSError):
        pass


def report_programs(event, args):
    if event == "subprocess.Popen":
        agent.tell("spawn", program=os.fsdecode(args[0]))
    elif event in ("os.system", "os.posix_spawn"):
        agent.tell("spawn", program="sh")


def use_free_port():
    """For real QEMU, which shares the host's ports where there is no sandbox."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    os.environ["MAKEFLAGS"] = "%s GDBPORT=%d" % (os.environ.get("MAKEFLAGS", ""), port)


def measures_time(test):
    """Whether the test's own text speaks of time. The library keeps its function in a closure."""
    for cell in test.__closure__ or ():
        with contextlib.suppress(ValueError, TypeError, OSError):
            function = cell.cell_contents
            if function.__class__ is types.FunctionType and function.__module__ == "__main__":
                return bool(TIMING.search(inspect.getsource(function)))
    return False


def describe(error):
    if isinstance(error, SystemExit):
        return "it exited with %r" % (error.code,)
    frames = traceback.extract_tb(error.__traceback__)
    own = [each for each in frames if each.filename.startswith(settings["course"])]
    place = " (%s, line %d)" % (os.path.basename(own[-1].filename), own[-1].lineno) if own else ""
    return traceback.format_exception_only(type(error), error)[-1].strip() + place


def run_one(test):
    """The verdict is the library's: it tells its listeners why a test failed, and adds up points."""
    verdicts = []
    getattr(test, "on_finish", []).append(verdicts.append)
    before = (gradelib.TOTAL, gradelib.POSSIBLE)
    report = {"timed": measures_time(test)}
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            test()
        gained, possible = gradelib.TOTAL - before[0], gradelib.POSSIBLE - before[1]
        reason = str(verdicts[0] or "") if verdicts else ""
        report.update(passed=gained >= possible and not reason, reason=reason, score=gained)
    except subprocess.CalledProcessError as error:
        # A program that the test insisted on has failed. That would end the script, with no score.
        printed.write("FAIL\n    %s\n" % error)
        report.update(passed=False, reason=str(error), score=0)
    except BaseException as error:
        report.update(error=describe(error))
    agent.tell("done", out=printed.getvalue(), **report)


def serve(tests, make):
    """Stands in for the library's list of tests, so it is first read when the set-up is over."""
    gradelib.make = make
    gradelib.TESTS = tests
    sys.stdout.flush()
    agent.tell("done", out="", passed=True, reason="", score=0)
    while True:
        run_one(tests[agent.read()["index"]])
    yield


def run_tests(*args, **named):
    gradelib.TESTS = serve(gradelib.TESTS, gradelib.make)
    if settings["build"]:
        subprocess.call(["make", "clean"], stdout=subprocess.DEVNULL)
    else:
        gradelib.make = lambda *targets: None
    own_run_tests(*args, **named)


log = os.open(settings["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND)
os.dup2(log, 1)
os.dup2(log, 2)
shut_out_children()
# Libraries from before 2025 import this, and Python 3.13 no longer has it.
sys.modules["pipes"] = types.SimpleNamespace(quote=shlex.quote)
sys.path[0] = settings["course"]
sys.argv = ["./" + settings["script"]] + settings["args"]
random.seed(settings["seed"])
try:
    if settings["lockstep"]:
        gradelib = lockstep.import_library("gradelib", agent)
    else:
        use_free_port()
        import gradelib
    if hasattr(sys, "addaudithook"):
        sys.addaudithook(report_programs)
    own_run_tests, gradelib.run_tests = gradelib.run_tests, run_tests
    runpy.run_path(os.path.join(settings["course"], settings["script"]), run_name="__main__")
    agent.tell("done", out="", error="it ended without running its tests")
except BaseException as error:
    sys.stdout.flush()
    agent.tell("done", out="", error=describe(error))
