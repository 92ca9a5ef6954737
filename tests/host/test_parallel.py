"""Work in other processes keeps its order, and no worker is lost or left behind in silence."""

import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

from flexmeter_host.parallel import run_locally

FORKS = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
# A process of its own has no other thread, so it forks. A lambda could not be sent otherwise.
PRELUDE = "import os, time\nfrom flexmeter_host.parallel import run_locally\n"


def script(body):
    return [sys.executable, "-uc", PRELUDE + body]


def outcome(body):
    return subprocess.run(script(body), capture_output=True, text=True, timeout=60, check=False)


@FORKS
def test_forks_answer_in_order():
    body = """
found = list(run_locally(lambda n: (n * n, os.getppid()), range(9), 2))
print(found == [(n * n, os.getpid()) for n in range(9)], list(run_locally(abs, [])))
"""
    assert outcome(body).stdout == "True []\n"


def test_beside_another_thread_the_answers_are_the_same():
    found = []
    thread = threading.Thread(target=lambda: found.extend(run_locally(abs, range(0, -9, -1), 2)))
    thread.start()
    thread.join(60)
    assert found == list(range(9))


@FORKS
@pytest.mark.parametrize(
    ("work", "said"),
    [("1 / n", "ZeroDivisionError"), ("os.kill(os.getpid(), 9)", "give fewer --jobs")],
)
def test_a_worker_that_fails_is_reported(work, said):
    assert said in outcome(f"list(run_locally(lambda n: {work}, range(4), 2))").stderr


@FORKS
def test_workers_end_with_a_parent_that_is_killed():
    body = "for _ in run_locally(time.sleep, [0, 100, 100], 2): print()"
    with psutil.Popen(script(body), stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        assert len(parent.children()) == 2
        os.kill(parent.pid, signal.SIGKILL)
        # The pipe ends only when every worker has closed it too.
        assert parent.communicate(timeout=30)[0] == b""
