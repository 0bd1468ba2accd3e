import signal
import threading
import time

import pytest

import jaxcop
from tests.support import normal_pairs


@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupt_stops_the_work_and_the_next_call_succeeds():
    data = normal_pairs(0.3, 300)
    expected = jaxcop.gof(data, "gumbel", replicates=200).pvalue
    threading.Timer(
        0.5, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)
    ).start()
    with pytest.raises(KeyboardInterrupt):
        jaxcop.select(data, ["gumbel", "frank"], replicates=10_000_000)
    # Left to finish, these replicates would take far longer than a test may.
    while any(thread.name.startswith("jaxcop") for thread in threading.enumerate()):
        time.sleep(0.01)
    assert jaxcop.gof(data, "gumbel", replicates=200).pvalue == expected
