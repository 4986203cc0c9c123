"""Running the blocks of a manual's page, in this process, whose kernels are compiled."""

import io
import re
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from evo._cli import main


def run_command(line):
    words, printed = shlex.split(line, comments=True), io.TextIOWrapper(io.BytesIO(), "utf-8")
    assert words[0] == "evo"
    with mock.patch.object(sys, "argv", words), redirect_stdout(printed), pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0, line
    printed.seek(0)
    return printed.read()


def run_program(blocks):
    """Returns what each command of a `console` block printed, beside what the page shows.

    A TOML block is saved under the name in its first line, such as `# link.toml`.
    """
    names, outputs = {"__name__": "__main__"}, []
    for language, block in blocks:
        if language == "python":
            exec(compile(block, "manual", "exec"), names)
        elif language == "toml":
            Path(block.split()[1]).write_text(block, "utf-8")
        elif language == "sh":
            for line in block.splitlines():
                run_command(line)
        else:
            for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                command, shown = step.split("\n", 1)
                outputs.append((run_command(command), shown))
    return outputs
