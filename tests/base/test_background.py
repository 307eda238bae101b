import gc
import os
import socket
import subprocess
import sys
import threading

import pytest

from authmw.base import background
from authmw.base.background import BackgroundTask
from tests.support.servers.process import eventually


def test_work_that_found_no_thread_is_done_with_the_next(monkeypatch, caplog):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    done = []
    task = BackgroundTask("test", lambda: done.append(1))
    with monkeypatch.context() as patches:
        patches.setattr(threading.Thread, "start", refuse)
        task.wake()
    assert "can't start new thread" in caplog.text
    task.wake()
    task.stop()
    assert done == [1]


def test_work_goes_on_after_any_failure(caplog):
    task = BackgroundTask("test", sys.exit)
    task.flush()
    task.flush()
    task.stop()
    assert caplog.text.count("The thread test failed: SystemExit") == 2


def test_work_that_is_under_way_at_the_end_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(background, "FINISH_SECONDS", 0)
    started, released = threading.Event(), threading.Event()
    task = BackgroundTask("test", lambda: started.set() or released.wait(30))
    task.wake()
    assert started.wait(30)
    task.stop()
    released.set()
    assert "had not finished its work" in caplog.text


def test_work_that_forks_does_not_wait_for_itself():
    task = BackgroundTask("test", background._stop_before_fork)
    task.follows_forks = True
    task.flush()
    assert task.is_running
    task.follows_forks = False
    task.stop()


def test_the_thread_ends_when_its_task_is_collected():
    task = BackgroundTask("test", lambda: 600)
    task.flush()
    thread = task._thread
    del task
    eventually(lambda: gc.collect() is None or not thread.is_alive())


def test_a_thread_from_before_gevent_patches_does_no_more_work(monkeypatch):
    workers = []
    task = BackgroundTask("test", lambda: workers.append(threading.current_thread()))
    task.start(600)
    early, inbox = task._thread, task._inbox
    monkeypatch.setattr(socket, "socket", type("patched", (socket.socket,), {}))
    inbox.put((task, threading.Event()))
    early.join(30)
    task.flush()
    task.stop()
    assert [thread is early for thread in workers] == [False]


def run_alone(script):
    start = "import os, sys, threading, time\nfrom authmw.base import background\n"
    command = [sys.executable, "-u", "-c", start + script]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)


@pytest.mark.system
@pytest.mark.parametrize(("seconds", "printed"), [(0.2, "done\n"), (600, "")])
def test_a_process_waits_for_its_work_but_not_for_ever(seconds, printed):
    ended = run_alone(f"""
background.FINISH_SECONDS = 2
background.BackgroundTask("test", lambda: time.sleep({seconds}) or print("done")).wake()
""")
    assert (ended.stdout, "had not finished" in ended.stderr) == (printed, not printed)


@pytest.mark.system
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.parametrize(("follows", "threads"), [(True, "2 1"), (False, "1 2")])
def test_a_fork_takes_the_thread_from_a_master_and_not_from_a_worker(follows, threads):
    ended = run_alone(f"""
task = background.BackgroundTask("test", lambda: None)
task.follows_forks = {follows}
task.start(600)
background.SOON_SECONDS = 0
if os.fork():
    os.wait()
else:
    time.sleep(1)
print(threading.active_count())
""")
    assert ended.stdout.split() == threads.split()
