"""A process that lives long collects its garbage at Python's usual pace."""

import subprocess
import sys

PROGRAM = """
import gc, threading
from riesz_pipeline.collector import collect_seldom

usual = gc.get_threshold()
collect_seldom(1)
collect_seldom(1)
assert gc.get_threshold()[0] > usual[0]
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
print(gc.get_threshold() == usual)
"""


def test_the_usual_pace_returns_after_the_start():
    run = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert run.stdout.strip() == "True", run.stderr
