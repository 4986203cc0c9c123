"""Refusing a Python name that is given a new value inside a kernel's loop or branch, and is read afterwards.

Such a block runs once while the kernel is written, whether it will run many times or never. So the name would keep
the new value in every case, and in silence. Only a `Variable` follows what the kernel does.
"""

import dis
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import CodeType, FrameType

_OF_NAMES = {*dis.haslocal, *dis.hasfree}
_NO_NEXT_INSTRUCTION = ("RETURN_VALUE", "RETURN_CONST", "RAISE", "RERAISE", "JUMP_FORWARD", "JUMP_BACKWARD")


@contextmanager
def refusing_rebinding() -> Iterator[None]:
    """Around the block. Every caller is watched, as the block may be the body of a generator's consumer."""
    watched = [(frame, _bindings(frame)) for frame in _callers()]
    yield
    for frame, before in watched:
        for name, objects in _bindings(frame).items():
            is_changed = list(map(id, objects)) != list(map(id, before.get(name, [])))
            if is_changed and _is_read_later(name, frame.f_code, frame.f_lasti):
                raise TypeError(
                    f"`{name}` changes inside a `loop`, `repeating` or `when` of {frame.f_code.co_name}, and is read "
                    "after that; make it a `Variable` or a `Counter`, and change it with `set` or +="
                )


def _callers() -> Iterator[FrameType]:
    """Up to numba's, where the kernel's body was called."""
    frame = sys._getframe(2)  # noqa: SLF001
    while frame.f_back and not frame.f_globals.get("__name__", "").startswith("numba."):
        if frame.f_globals is not globals():
            yield frame
        frame = frame.f_back


def _bindings(frame: FrameType) -> dict[str, list[object]]:
    """What each name stands for. A list's items count too."""
    return {name: [value, *value] if type(value) is list else [value] for name, value in frame.f_locals.items()}


@cache
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


def _is_read_later(name: str, code: CodeType, offset: int) -> bool:
    """On some path from the instruction at `offset`, before it is written again."""
    instructions = _instructions(code)
    number_at = {each.offset: number for number, each in enumerate(instructions)}
    waiting = [number_at[max(each for each in number_at if each <= offset)]]
    seen = set[int]()
    while waiting:
        number = waiting.pop()
        instruction = instructions[number]
        use = _first_use(name, instruction) if instruction.opcode in _OF_NAMES else None
        if use == "LOAD":
            return True
        if use == "STORE" or number in seen:
            continue
        seen.add(number)
        if instruction.opcode in dis.hasjrel:
            waiting.append(number_at[instruction.argval])
        if not instruction.opname.startswith(_NO_NEXT_INSTRUCTION):
            waiting.append(number + 1)
    return False


def _first_use(name: str, instruction: dis.Instruction) -> str | None:
    """One instruction may load or store two names."""
    uses = re.findall(r"(LOAD|STORE)_(?:FAST(?!_AND_CLEAR)|DEREF)", instruction.opname)
    names = instruction.argval if len(uses) > 1 else [instruction.argval]
    return next((use for use, each in zip(uses, names, strict=False) if each == name), None)
