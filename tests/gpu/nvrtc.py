"""Compiles kernels as CuPy does, but without a GPU. Run it to see what each kernel needs."""

import re
import sys

from sklearn_lagp._gpu.source import KERNELS, OPTIONS, source_of

_OF_CUPY = "-ftz=true", "--device-as-default-execution-space"


def compiled(kernel, architecture):
    """The machine code, the compiler's warnings and errors, and the assembler's figures."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source_of(kernel), f"{kernel}.cu", (), ())
    options = *OPTIONS, *_OF_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"
    try:
        nvrtc.compileProgram(program, options)
        code = nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        code = b""
    log = nvrtc.getProgramLog(program)
    nvrtc.destroyProgram(program)
    lines = log.strip("\0\n").splitlines()
    remarks = [line for line in lines if not re.match(r"ptxas info|.* bytes stack", line)]
    pattern = r"(\d+) (?:bytes )?(registers|stack frame|spill stores|spill loads|smem)"
    figures = {name: int(number) for number, name in reversed(re.findall(pattern, log))}
    return code, "\n".join(remarks), figures


if __name__ == "__main__":
    for name in sys.argv[2:] or KERNELS:
        _, said, needs = compiled(name, sys.argv[1])
        print(name, needs, said)
