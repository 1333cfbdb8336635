"""Follows a page of the manual as a reader would: every command and code block, in order, in an empty folder."""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from importlib.metadata import metadata
from pathlib import Path

from tests.server.harness import PATIENCE_S, free_port

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"(?:`([\w.]+)`:\s*)?```(\w*)\n(.*?)```", re.DOTALL)
_SERVERS, _VIEWERS = ("serve", "igtl"), ("watch", "dashboard")


class Reader(ExitStack):
    """The ports are free ones and a body's scan is small. What needs the network or Gadgetron is only checked."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.printed = folder, ""
        self._ports = {usual: str(free_port()) for usual in ("9020", "5590", "8090", "18944")}
        self._replays = []

    def follow(self, text):
        for name, language, body in _BLOCK.findall(text):
            body = re.sub("|".join(f"(?<=:){usual}" for usual in self._ports), lambda m: self._ports[m[0]], body)
            if name:
                (self.folder / name).write_text(body, encoding="utf-8")
            elif language == "python":
                self._run([sys.executable, "-c", body])
            elif language == "sh":
                for line in body.replace("\\\n", " ").splitlines():
                    if words := shlex.split(line, comments=True):
                        self._command(words)
            else:
                assert language in ("", "text"), f"say which file this {language} block is saved as"
            while self._replays:
                assert self._replays.pop().wait(PATIENCE_S) == 0

    def _command(self, words):
        if words[0] == "make":  # the demo has a test of its own, and the other targets run these tests
            self._run([sys.executable, "-m", "venv", "--without-pip", ".venv"])  # as each of them leaves one
            return self._run(["make", "--dry-run", "-C", str(ROOT), *words[1:]])
        if words[:2] == ["pip", "install"]:  # which needs the network. CI installs in the same way.
            extras = re.fullmatch(r"\.\[(.*)\]", words[-1])[1].split(",")
            assert set(extras) <= set(metadata("spectrodyn").get_all("Provides-Extra"))
            return None
        if words[0] == "gadgetron_ismrmrd_client":  # test_real_gadgetron.py runs it, wherever there is one
            assert all((self.folder / words[words.index(flag) + 1]).is_file() for flag in ("-f", "-C"))
            return None
        if words[0] == "python":
            return self._run([sys.executable, *words[1:]])
        if words[1:3] == ["-m", "venv"]:
            words = [*words, "--without-pip"]  # which would take seconds, and is not run
        if not words[0].endswith("spectrodyn"):
            return self._run(
                ["bash", "-c", " ".join(word if word in (">", ">>") else shlex.quote(word) for word in words)]
            )
        name, background = words[1], words[-1] == "&"
        command = [sys.executable, "-m", "spectrodyn_cli", *words[1 : len(words) - background], *self._flags(words)]
        if not (background or name in _SERVERS + _VIEWERS):
            return self._run(command)
        process = self.enter_context(subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True))
        if name == "replay":
            self._replays.append(process)
        else:
            self.callback(process.terminate)
            assert (line := process.stdout.readline()) and (name in _VIEWERS or line.startswith("Ready."))

    def _flags(self, words):
        mrd, publish, http, igtl = self._ports.values()
        endpoint = f"tcp://127.0.0.1:{publish}"
        subscribing = [] if any(word.startswith("tcp://") for word in words) else [endpoint]
        return {
            "simulate": ["--matrix", "32", "--duration-s", "8"] if "body" in words else [],
            "serve": ["--mrd-port", mrd, "--publish", endpoint, "--http-port", http],
            "replay": ["--to", f"127.0.0.1:{mrd}", "--speed", "4"],
            "watch": subscribing,
            "dashboard": [*subscribing, "--http-port", "0"],
            "igtl": [*subscribing, "--port", igtl],
        }.get(words[1], [])

    def _run(self, command):
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=5 * PATIENCE_S)
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        self.printed += done.stdout
