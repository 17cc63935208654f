"""Starts and drives the IED of ied_process.py."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from pathlib import Path


class IedProcess:
    def __init__(self):
        self.port = 0
        self.start()

    @property
    def endpoint(self):
        return f"mms://127.0.0.1:{self.port}"

    def start(self):
        """On the same port as before, with nothing remembered."""
        command = [sys.executable, Path(__file__).with_name("ied_process.py"), str(self.port)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.port = int(self.process.stdout.readline())

    def freeze(self):
        """The signal takes a moment, in which the device could still answer."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def kill(self):
        with self.process:
            self.process.kill()

    def set(self, values):
        """Returns the commands that it has had since the last call."""
        print(json.dumps(values), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def heard(self):
        return self.set({})


async def until(condition):
    """For what comes over a real socket in its own time."""
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)
