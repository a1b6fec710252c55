import os
import signal
import subprocess
import sys
import threading

import pytest

from shoal.base import signals
from shoal.base.signals import Hurry, deferred, stop_requested, stop_signals, stoppable, uninterrupted

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture(autouse=True)
def usual_handlers():
    """As in a terminal, whatever started the tests. Whatever a test does, they must be back at its end."""
    usual = dict.fromkeys(stop_signals(), signal.SIG_DFL) | {signal.SIGINT: signal.default_int_handler}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    after = {number: signal.signal(number, handler) for number, handler in before.items()}
    assert after == usual


@pytest.mark.parametrize("number", stop_signals())
def test_every_signal_that_stops_a_command_waits_for_a_write(number):
    done = []
    with pytest.raises(KeyboardInterrupt), stoppable(), uninterrupted():
        assert not stop_requested()
        signal.raise_signal(number)
        done.append(stop_requested())
    assert done == [True] and not stop_requested()


def test_a_repeated_sigterm_is_one_request_but_ctrl_c_always_counts():
    with stoppable():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_signal_that_is_ignored_stays_ignored():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with stoppable(), uninterrupted(), deferred():
        signal.raise_signal(signal.SIGTERM)
        assert not stop_requested()
    assert signal.signal(signal.SIGTERM, signal.SIG_DFL) == signal.SIG_IGN


def test_a_users_own_handler_runs_where_it_is_safe_and_may_raise_anything():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with deferred() as held:
        signal.raise_signal(signal.SIGTERM)
        assert held.pending == [signal.SIGTERM]
        with pytest.raises(SystemExit):
            held.deliver()
        assert not held.pending
    with pytest.raises(SystemExit), deferred():
        signal.raise_signal(signal.SIGTERM)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def test_other_threads_leave_the_handlers_alone():
    seen = []

    def work():
        with stoppable(force=True), uninterrupted(), deferred():
            seen.append(signal.getsignal(signal.SIGINT))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert seen == [signal.default_int_handler]


@posix
def test_a_platform_without_sighup_and_with_ctrl_break(monkeypatch):
    monkeypatch.delattr(signal, "SIGHUP")
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    with pytest.raises(KeyboardInterrupt), stoppable():
        signal.raise_signal(signal.SIGUSR1)


def test_long_work_is_late_only_after_a_signal(monkeypatch):
    monkeypatch.setattr(signals, "SECONDS_AFTER_A_STOP", 0)
    hurry = Hurry()
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        assert not hurry.is_late()
        signal.raise_signal(signal.SIGINT)
        assert hurry.is_late()


def child(code):
    start = "import os, signal, threading, time\nfrom shoal.base import signals\nsignals.PATIENCE = 0.3\n"
    return subprocess.run([sys.executable, "-c", start + code], capture_output=True, text=True, timeout=100)


@posix
def test_a_command_that_is_stuck_in_c_is_ended():
    done = child("""
import hashlib
with signals.stoppable(force=True):
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGTERM)).start()
    try:
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
    except KeyboardInterrupt:
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
""")
    assert (done.returncode, done.stderr.strip()) == (130, "shoal: note: interrupted.")


@posix
def test_saving_is_never_cut_short_and_the_signal_then_takes_its_course():
    done = child("""
with signals.stoppable(force=True):
    try:
        with signals.uninterrupted():
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(1)
            print("saved", flush=True)
    except KeyboardInterrupt:
        pass
with signals.uninterrupted():
    os.kill(os.getpid(), signal.SIGTERM)
    print("saved", flush=True)
""")
    assert (done.returncode, done.stdout.split()) == (-signal.SIGTERM, ["saved", "saved"])
