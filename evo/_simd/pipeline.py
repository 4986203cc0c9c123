"""A shorter way through numba's compiler.

By itself numba optimises every helper three times and turns it into machine code, and then does so again in each
caller. Here a helper stays as it was lowered, and LLVM works only on the whole kernel. That also lets loops over
`registers` unroll, as their bounds are constants by then.

The parts of numba that this overrides are private. If they are not as expected, importing this module raises.
"""

import gc
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target
from numba.core.typed_passes import NopythonRewrites

_CODEGEN = cpu_target.target_context.codegen()
_DATA_LAYOUT = _CODEGEN._data_layout  # noqa: SLF001


def _optimiser() -> tuple[Any, Any]:
    passes, builder = _CODEGEN._module_pass_manager(loop_vectorize=False)  # noqa: SLF001
    return passes, builder


_optimiser()  # So that a numba that does not fit fails here, and not in the middle of compiling.


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    rounds = 2  # The second tidies what inlining and unrolling leave, which decoders need for speed.

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = _DATA_LAYOUT

    def _optimize_final_module(self) -> None:
        for _ in range(self.rounds):
            passes, builder = _optimiser()
            passes.run(self._final_module, builder)


class _StagedLibrary(_KernelLibrary):
    rounds = 1


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.external and not function.is_declaration:
                function.linkage = Linkage.available_externally  # To be inlined, with no machine code of its own.


class KernelCompiler(Compiler):  # type: ignore[misc]
    library_class = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects, and searching them for cycles takes a fifth of its time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        self.state.library = self.library_class(_CODEGEN, self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        # That pass fuses expressions of whole arrays, which kernels do not have.
        pipeline.passes = [each for each in pipeline.passes if each[0] is not NopythonRewrites]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library_class = _HelperLibrary


class StagedCompiler(KernelCompiler):
    library_class = _StagedLibrary
