"""Run an exported policy on an emulated Cortex-M4, or on this PC, and talk to it from Python.

The board needs Debian's gcc-arm-none-eabi, picolibc-arm-none-eabi and qemu-system-arm.
"""

import ast
import re
import shutil
import struct
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

MAIN = Path(__file__).with_name("remote.c")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
ARM = ["arm-none-eabi-gcc", "--specs=picolibc.specs", "-mthumb", "-O2"]
CORTEX_M4 = [*ARM, "-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
CORTEX_M4_WITH_NO_FPU = [*ARM, "-mcpu=cortex-m4", "-mfloat-abi=soft"]
# The linker refuses a program that needs more than 1 MB of flash, or 192 kB of RAM with its stack.
_MEMORY = {"__flash": 0, "__flash_size": 1_000_000, "__ram": 0x20000000, "__ram_size": 192_000, "__stack_size": 4096}
_EMULATOR = "qemu-system-arm -M mps2-an386 -semihosting -icount shift=0 -display none -serial none -monitor none"


def missing_tools() -> list[str]:
    """The Debian packages that the board still needs."""
    missing = [] if shutil.which("qemu-system-arm") else ["qemu-system-arm"]
    if not shutil.which(ARM[0]):
        return [*missing, "gcc-arm-none-eabi", "picolibc-arm-none-eabi"]
    has_library = not subprocess.run([*ARM, "-E", "-xc", "-"], input=b"", capture_output=True).returncode
    return missing if has_library else [*missing, "picolibc-arm-none-eabi"]


def run(*command: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


def link_alone(folder: Path, compiler: Sequence[str]) -> Path:
    """The policy with no main program: its code, its tables, and what it uses of the libraries."""
    functions = re.findall(r"^(?:const )?void \*?(policy_\w+)", (folder / "policy.h").read_text(), re.MULTILINE)
    roots = f"-Wl,-e,{',-u,'.join(functions)},--gc-sections"
    limits = (f"-Wl,--defsym={name}={value}" for name, value in _MEMORY.items())
    run(*compiler, "-std=c99", "-nostartfiles", roots, *limits, folder / "policy.c", "-lm", "-o", folder / "alone.elf")
    return folder / "alone.elf"


class Board:
    """A policy that ``to_c`` wrote into ``folder``, compiled and running. A call that it refuses raises ValueError.

    ``instructions`` are those of the last call, to within 40, and ``stack_bytes`` the most that any call took. Both
    are 0 on the PC.

    :param compiler: with its flags. Any but ARM's makes a program for this PC.
    """

    def __init__(
        self, folder: Path, seed: int | None = None, compiler: Sequence[str] = CORTEX_M4, flags: Sequence[str] = STRICT
    ) -> None:
        program, is_emulated = folder / "remote", compiler[0] == ARM[0]
        limits = [f"-Wl,--defsym={name}={value}" for name, value in _MEMORY.items()]
        own = ["-DON_BOARD", "--oslib=semihost", "--crt0=semihost", *limits] if is_emulated else []
        run(*compiler, *flags, *own, f"-I{folder}", MAIN, folder / "policy.c", "-lm", "-o", program)
        command = [*_EMULATOR.split(), "-kernel", program] if is_emulated else [program]
        self._process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.state_bytes, input_bytes, has_floats, self._n_actions = struct.unpack("<4I", self._read(16))
        self._input = np.float32 if has_floats else np.uint8 if input_bytes == 1 else np.int32
        self._output = np.float32 if has_floats else np.int32
        self.instructions = self.stack_bytes = 0
        header = (folder / "policy.h").read_text()
        self._macros = {name: int(value) for name, value in re.findall(r"#define POLICY_(\w+) (\d+)", header)}
        self._statuses = re.findall(r"^    (POLICY_\w+)", header, re.MULTILINE)
        self._keys = re.findall(r"from \d+: (.*), of shape", header)
        self._input_one, self._output_one = (self._macros.get(f"{end}_ONE", 1) for end in ("INPUT", "OUTPUT"))
        self.init(self._macros.get("SEED", 0) if seed is None else seed)

    def init(self, seed: int) -> None:
        self._seed = seed
        self._send("i", seed)

    def act(self, observation: Any, mask: Any = None, best: bool = False) -> np.ndarray:
        flags = b"" if mask is None else np.asarray(mask, np.uint8).tobytes()
        self._send("a" if mask is None else "m", best, payload=self._encoded(observation) + flags)
        return self._reply()

    def observe(self, next_observation: Any, reward: float, terminated: bool, truncated: bool) -> None:
        self._send("o", 0, reward, terminated, truncated, self._encoded(next_observation))
        self._reply()

    def learned(self) -> bytes:
        """The record of ``policy_save``, which ``from_c`` takes."""
        self._send("l")
        return self._read(self._macros["RECORD_SIZE"])

    def save(self, power_fails_after: int = 2**32 - 1) -> None:
        """Into one of the slots of two_slots.h. Each byte that is erased, and then each that is written, counts."""
        self._send("s", power_fails_after)
        self._reply()

    def restart(self) -> None:
        """Forget all that is in RAM, and go on from the latest whole record."""
        self.init(self._seed)
        self._send("r")
        self._reply()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()
        self._process.communicate()

    def _encoded(self, observation: Any) -> bytes:
        is_dict = isinstance(observation, dict)
        parts = [observation[ast.literal_eval(key)] for key in self._keys] if is_dict else [observation]
        values = np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)
        return (
            (values if self._input is np.float32 else np.rint(values * self._input_one)).astype(self._input).tobytes()
        )

    def _send(
        self,
        task: str,
        number: int = 0,
        reward: float = 0,
        terminated: bool = False,
        truncated: bool = False,
        payload: bytes = b"",
    ) -> None:
        self._process.stdin.write(
            struct.pack("<IIfii", ord(task), number, reward, bool(terminated), bool(truncated)) + payload
        )
        self._process.stdin.flush()

    def _reply(self) -> np.ndarray:
        status, self.instructions, stack_bytes = struct.unpack("<3I", self._read(12))
        action = np.frombuffer(self._read(4 * self._n_actions), self._output)
        self.stack_bytes = max(self.stack_bytes, stack_bytes)
        if status:
            raise ValueError(f"The policy says {self._statuses[status]}")
        return action / self._output_one

    def _read(self, size: int) -> bytes:
        if len(contents := self._process.stdout.read(size)) < size:
            raise RuntimeError(f"The program ended with status {self._process.wait()}")
        return contents
