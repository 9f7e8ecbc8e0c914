"""numba's compiler, less the work that our kernels do not need."""

from types import SimpleNamespace

import llvmlite.binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from .loops import PlainLoops
from .references import Borrowing
from .stand_ins import CACHE_LINE, StandIns

# Kernels hold no array expressions, comprehensions or inner functions, and numba inlines nothing.
# The last pass marks where variables end, which `Borrowing` decides for itself.
_UNUSED = {
    "nopython_rewrites", "inline_closure_likes", "make_function_op_code_to_jit_function",
    "inline_inlinables", "inline_overloads", "find_literally", "literal_unroll", "annotate_types",
    "ir_legalization",
}  # fmt: skip


class _Lower(Borrowing, PlainLoops):
    def pre_lower(self) -> None:
        super().pre_lower()
        # Lanes that overflow the registers go on the stack. Where one lies across two lines of the
        # cache, or two pages, a loop can take three times as long.
        self.function.attributes.alignstack = CACHE_LINE
        self.function.attributes.add("noredzone")  # llvmlite would not write the alignment alone


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name, lowering_class = "lqmix_pm_lowering", _Lower


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _builder(self, unrolls: bool) -> llvm.PassBuilder:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_unrolling = unrolls
        return llvm.create_pass_builder(self._codegen._tm, options)


class _Whole(_Library):
    """A kernel with all that it links in, optimised in one pass where numba makes three."""

    # Most of our loops are short. Unrolling one of unknown length slows it, and its compilation.
    unrolls = False

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # So that unused arguments can go. Other code could still find an internal one by name.
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.private
        builder = self._builder(self.unrolls)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Unrolled(_Whole):
    unrolls = True


class _Ingredient(_Library):
    """Code that is only linked into its callers, and so needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        builder, inliner = self._builder(unrolls=True), llvm.create_new_module_pass_manager()
        inliner.add_always_inliner_pass()
        inliner.run(self._final_module, builder)
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.external and not function.is_declaration:
                builder = self._builder(unrolls=True)  # which here means loops of known length
                builder.getFunctionPassManager().run(function, builder)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> object:
        return SimpleNamespace(set_env=lambda *_: None)


class ForKernels(Compiler):
    def library(self) -> type[_Library]:
        has_constants = any(isinstance(each, types.Literal) for each in self.state.args)
        return _Unrolled if has_constants else _Whole

    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        state.library = self.library()(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if kind is NativeLowering else kind, title)
            for kind, title in pipeline.passes
            if kind.name() not in _UNUSED
        ]
        pipeline.add_pass_after(StandIns, IRProcessing)
        pipeline.finalize()
        return [pipeline]


class ForSteps(ForKernels):
    def library(self) -> type[_Library]:
        return _Ingredient
