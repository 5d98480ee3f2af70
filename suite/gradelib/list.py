# Prints a grading script's tests as JSON on descriptor 3, without building or running any.
#
# Usage: python3 list.py FOLDER SCRIPT, where FOLDER holds the script and gradelib.py.

import json
import os
import random
import runpy
import sys

folder, script = sys.argv[1:]
sys.path[0] = folder
sys.argv = ["./" + script]
random.seed(0)
import gradelib

facts = {}
own_test = gradelib.test
own_end_part = getattr(gradelib, "end_part", None)


def test(points, *args, **named):
    parent = args[1] if len(args) > 1 else named.get("parent")
    decorate = own_test(points, *args, **named)

    def note(function):
        made = decorate(function)
        place = gradelib.TESTS.index(parent) if parent in gradelib.TESTS else None
        facts[len(gradelib.TESTS) - 1] = {"points": points, "parent": place}
        return made

    return note


def end_part(name):
    own_end_part(name)
    facts[len(gradelib.TESTS) - 1] = {"part": str(name)}


def run_tests(*_, **__):
    entries = [
        dict(facts.get(index, {}), index=index, title=getattr(entry, "title", "").strip())
        for index, entry in enumerate(gradelib.TESTS)
    ]
    with os.fdopen(3, "w") as out:
        json.dump(entries, out)
    os._exit(0)


gradelib.test, gradelib.end_part, gradelib.run_tests = test, end_part, run_tests
runpy.run_path(os.path.join(folder, script), run_name="__main__")
sys.exit("it never calls run_tests()")
