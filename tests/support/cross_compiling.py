"""A pytest plug-in for an emulated processor, for which Halide has no wheel.

The machine's own Python, which `NATIVE_PYTHON` names, runs this file and compiles each routine for the
emulator.
"""

import functools
import os
import pickle
import subprocess
import sys
import threading
from unittest import mock


def pytest_configure():
    sys.modules["halide"] = mock.MagicMock()
    from demosaic.stencil.compiler import codegen

    environment = {**os.environ, "PYTHONPATH": os.getcwd()}
    command = [os.environ["NATIVE_PYTHON"], "-P", __file__]
    compiler = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    turn = threading.Lock()

    def ask(name, *arguments, **keywords):
        with turn:
            pickle.dump((name, arguments, keywords), compiler.stdin)
            compiler.stdin.flush()
            return pickle.load(compiler.stdout)

    for name in ("object_code", "lanes", "toolchain"):
        setattr(codegen, name, functools.cache(functools.partial(ask, name)))


def serve():
    from demosaic.stencil.compiler import codegen

    while sys.stdin.buffer.peek(1):
        name, arguments, keywords = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(codegen, name)(*arguments, **keywords), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    serve()
