import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
START = """
import os, sys, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import polars, pipeline.runs.nightly_run, pipeline.outputs.report.report_step
from pipeline.ingest.workers import WorkerDied, Workers, fork_spares, warm
sys.inherited = True
IS_COPY = "hasattr(__import__('sys'), 'inherited')"
"""


def printed(text):
    done = subprocess.run(
        [sys.executable, "-c", START + text], capture_output=True, text=True, timeout=120
    )
    assert not done.stderr
    return done.stdout.split()


def test_a_copy_has_the_imports_and_one_thread_and_loads_more():
    text = """
fork_spares(2)
warm(2, "colorsys")
with Workers() as workers:
    print(workers.call(eval, IS_COPY), workers.call(polars.thread_pool_size))
    print(workers.call(eval, "'colorsys' in __import__('sys').modules"))
    workers.call(print, "noise")
"""
    assert printed(text) == ["True", "1", "True"]


@pytest.mark.parametrize(
    "work",
    [
        "polars.DataFrame({'a': [2, 1]}).sort('a')",
        "import duckdb; held = duckdb.connect(config={'threads': 2})",
        "import threading; threading.Thread(target=time.sleep, args=[60], daemon=True).start()",
    ],
)
def test_there_is_no_copy_of_a_process_with_threads_that_would_be_missed(work):
    assert printed(f"{work}\nfork_spares(1)\nprint(Workers().call(eval, IS_COPY))") == ["False"]


def test_a_copy_dies_as_any_worker_does_while_its_sibling_lives():
    text = """
fork_spares(4)
workers = Workers()
for code in ("import os; os.abort()", "import os; os.kill(os.getpid(), 9)", "while True: pass"):
    try:
        workers.call(exec, f"assert {IS_COPY}\\n{code}", limit_s=0.3 if "while" in code else 60)
    except WorkerDied as death:
        print(death.cause)
print(workers.call(eval, IS_COPY))
"""
    assert printed(text) == ["crash", "killed", "time", "True"]


def test_a_copy_holds_no_pipe_open_but_its_own():
    text = """
reading, writing = os.pipe()
fork_spares(2)
os.close(writing)
print(os.read(reading, 1), Workers().call(eval, IS_COPY))
"""
    assert printed(text) == ["b''", "True"]
