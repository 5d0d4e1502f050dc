"""Numba's compiler without the work that kernels have no use for.

Numba optimises each function three times and gives it machine code, also one that is only ever inlined.
Here a helper stays as it was written, and a kernel is optimised once, with its helpers in it.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba import types
from numba.core import (
    codegen,
    compiler,
    compiler_machinery,
    imputils,
    registry,
    targetconfig,
    typed_passes,
    untyped_passes,
)
from numba.core.ccallback import CFunc
from numba.core.typing import templates

# Kernels go without Numba's runtime, so they cannot allocate, and load without starting it.
_NO_RUNTIME = {"_nrt": False}
_ENTRY = "cfunc."  # how Numba's name for a C function begins


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _HelperLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(codegen.JITCodeLibrary):
    _optimize_functions = _HelperLibrary._optimize_functions

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not (function.is_declaration or function.name.startswith(_ENTRY)):
                function.linkage = "internal"  # so that no second copy is kept
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Callers go by symbol, so the cache needs only the entry's name, and loads the faster."""
        names = [each.name for each in self._final_module.functions if each.name.startswith(_ENTRY)]
        return binding.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}\n' for name in names))


class _Typing:
    """Numba's typing context, but a call's type is found once, and not in each round of each kernel."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        key = (function, tuple(args), tuple(dict(keywords or ()).items()))
        if self._known.get(key) is None:
            self._known[key] = self._context.resolve_function_type(function, args, keywords)
        return self._known[key]


class _Pipeline(compiler.Compiler):
    """Kernels have no closures, arrays or `with`, and each pass that looks for them reads all the code."""

    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _Typing(self.state.typingctx)
        passes = compiler_machinery.PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each, each.name())
        passes.finalize()
        return [passes]


class _KernelPipeline(_Pipeline):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        library = _KernelLibrary(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


@contextlib.contextmanager
def compiler_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the user's own functions. Kernels cannot run as Python."""
    disabled, numba.config.DISABLE_JIT, collects = numba.config.DISABLE_JIT, 0, gc.isenabled()
    gc.disable()  # it would search the compiler's many small objects again and again
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled
        if collects:
            gc.enable()


def compile_serial(function: Any, signature: Any, cache: Any, is_lean: bool, **flags: Any) -> Any:
    """`numba.cfunc`, which itself compiles before it can be given a cache."""
    with compiler_on():
        types_ = signature.args, signature.return_type
        compiled = CFunc(
            function, types_, {}, flags | _NO_RUNTIME, _KernelPipeline if is_lean else compiler.Compiler
        )
        compiled._cache = cache
        compiled.compile()
    return compiled


def register_helper(function: Any) -> Any:
    """Let kernels call `function`, with arguments by position. It takes their types and fast-math flags."""
    compiled: dict[tuple[Any, ...], Any] = {}

    def compile_for(kinds: tuple[Any, ...]) -> Any:
        liberties = frozenset(targetconfig.ConfigStack().top().fastmath.flags)
        options = {"fastmath": set(liberties), "error_model": "numpy", "nopython": True, "forceinline": True}
        if (key := (kinds, liberties)) not in compiled:
            flags, target = compiler.Flags(), registry.cpu_target
            target.options.parse_as_flags(flags, options | _NO_RUNTIME)
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            library = _HelperLibrary(target.target_context.codegen(), function.__name__)
            contexts = target.typing_context, target.target_context
            compiled[key] = compiler.compile_extra(
                *contexts, function, kinds, None, flags, {}, library, _Pipeline
            )
        return compiled[key]

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            return None if keywords else compile_for(tuple(map(types.unliteral, args))).signature

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        helper = compile_for(signature.args)
        context.add_linking_libs([helper.library])
        return context.call_internal(builder, helper.fndesc, signature, args)

    templates.infer_global(function, types.Function(Template))
    imputils.lower_builtin(function, types.VarArg(types.Any))(call)
    return function
