"""From a kernel's Python to object code that needs neither numba nor Python to run."""

import importlib
import itertools
import types as python_types
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import codegen
from numba.extending import intrinsic, models, register_model

from . import lowering, vector
from .frames import DATA_WORD, SHAPE_WORD, Specialization
from .target import KernelError, checks_bounds, target_machine

# Fused multiply-add is the only liberty taken with floating point: infinities mark missing pixels, and sums must
# not depend on the compiler's mood.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "boundscheck": checks_bounds()}
_INNER_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
_ENTRY = types.int64(types.CPointer(types.int64), types.int64)
# numba's entry point reports errors to Python with these. Kernels report an error by returning 0, and own no memory, so
# they are replaced by functions that do nothing. Any other outside symbol would matter, and is refused.
_HARMLESS = {
    *("NRT_Free", "Py_DecRef", "PyBytes_FromStringAndSize", "PyUnicode_FromString"),
    *("PyErr_Clear", "PyErr_SetNone", "PyErr_SetString", "PyErr_WriteUnraisable"),
    *("PyExc_RuntimeError", "PyExc_StopIteration", "PyExc_SystemError"),
    *(
        "numba_do_raise",
        "numba_gil_ensure",
        "numba_gil_release",
        "numba_runtime_build_excinfo_struct",
        "numba_unpickle",
    ),
    *("NRT_incref", "NRT_decref", "NRT_MemInfo_call_dtor"),  # older releases count references to borrowed arrays too
}
_RUNTIME = ("NRT_", "numba_", "Py", "_Py")

_translated: dict[Any, Any] = {}

_WORD = ir.IntType(64)
_CACHE_LINE = 64  # bytes


def _for_numba(function: Any) -> Any:
    """A copy of a kernel or helper that sees compiled helpers and real vector operations under the usual names."""
    if function not in _translated:
        names = dict(function.__globals__)
        for name in function.__code__.co_names:
            value = names.get(name)
            if getattr(value, "is_helper", False):
                names[name] = _for_numba(value)
            elif isinstance(value, python_types.FunctionType) and value.__module__ == vector.__name__:
                names[name] = getattr(lowering, value.__name__)
        copy = python_types.FunctionType(function.__code__, names)
        # A kernel has one caller, its entry point, and merging the two spares numba one round of making machine code.
        inline = "never" if getattr(function, "is_helper", False) else "always"
        _translated[function] = _without_literal_types(numba.njit(**_OPTIONS, **_INNER_OPTIONS, inline=inline)(copy))
    return _translated[function]


def _without_literal_types(dispatcher: Any) -> Any:
    """numba would compile a helper again for each constant that it is given. LLVM folds those anyway, on inlining."""
    template_for = dispatcher.get_call_template

    def for_plain_types(arguments: Any, keywords: Any) -> Any:
        return template_for([types.unliteral(each) for each in arguments], keywords)

    dispatcher.get_call_template = for_plain_types
    return dispatcher


def skip_numba_code_generation() -> None:
    """For a process that only calls `object_code`. No function of numba's can be run after this.

    numba inlines all that each helper calls, and makes machine code of it. We do both once, for the whole kernel.
    """
    codegen.JITCodeLibrary._optimize_final_module = lambda library: None
    codegen.JITCodeLibrary._finalize_specific = lambda library: None
    codegen.JITCPUCodegen._add_module = lambda generator, module: None
    codegen.JITCPUCodegen.set_env = lambda generator, name, environment: None


def _entry_point(wanted: Specialization) -> Any:
    """A C function that unpacks a frame, calls the kernel, and returns 1."""
    kernel = getattr(importlib.import_module(wanted.module), wanted.name)
    names = {"__name__": __name__, "unpack": unpacker(wanted.signature), "kernel": _for_numba(kernel.function)}
    items = "".join(f"item{index}, " for index in range(len(wanted.signature)))  # numba cannot inline a call with *
    exec(f"def entry(frame, thread):\n {items} = unpack(frame, thread)\n kernel({items})\n return 1", names)
    return numba.cfunc(_ENTRY, **_OPTIONS, no_rewrites=True)(names["entry"])


def _empty_runtime(module: Any) -> Any:
    """A module that defines, as doing nothing, whatever of numba's and Python's runtime `module` refers to."""
    names = {value.name for value in (*module.functions, *module.global_variables) if value.is_declaration}
    if needed := sorted(name for name in names - _HARMLESS if name.startswith(_RUNTIME)):
        raise KernelError(
            f"a kernel needs {', '.join(needed)} from numba's runtime; install a numba that tvdenoise allows"
        )
    lines = []
    for function in module.functions:
        if function.name in _HARMLESS:
            result, _, parameters = str(function.global_value_type).partition(" (")
            body = "ret void" if result == "void" else f"ret {result} zeroinitializer"
            lines.append(f"define {result} @{function.name}({parameters} alwaysinline {{ {body} }}")
            function.linkage = "external" if function.is_declaration else "weak_any"
    for variable in module.global_variables:
        if variable.is_declaration and variable.name in _HARMLESS:
            lines.append(f"@{variable.name} = global i64 0")
    empty = llvm.parse_assembly("\n".join(lines))
    empty.triple, empty.data_layout = module.triple, module.data_layout
    return empty


def object_code(wanted: Specialization, symbol: str) -> bytes:
    """With one function to call, named `symbol`."""
    entry = _entry_point(wanted)
    module = llvm.parse_assembly(entry.inspect_llvm())
    module.link_in(_empty_runtime(module))
    module.get_function(entry.native_name).name = symbol
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol and not value.name.startswith("llvm."):
            value.linkage = "internal"
    machine = target_machine()
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    # The kernels are vectorised by hand, so LLVM's own attempts only lengthen the first run.
    tuning.loop_vectorization = tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


class Borrowed(types.Array):
    """An array whose memory Python owns. Counting references to it would be a large part of the code to compile."""

    def __init__(self, dtype: Any, ndim: int, layout: str) -> None:
        super().__init__(dtype, ndim, layout, name=f"Borrowed({dtype}, {ndim}, {layout})")

    def copy(self, dtype: Any = None, ndim: Any = None, layout: Any = None, readonly: Any = None) -> "Borrowed":
        """The type of a view."""
        return Borrowed(dtype or self.dtype, self.ndim if ndim is None else ndim, layout or self.layout)


@register_model(Borrowed)
class _BorrowedModel(models.ArrayModel):
    """It is passed to a helper whole. Taking it apart at every call, as numba does, is much more code to compile."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value

    def traverse(self, builder: Any) -> list[Any]:
        return []

    def inner_models(self) -> list[Any]:
        return []


def _type_of(kind: Any) -> Any:
    """numba's type for one item of a frame's signature."""
    if kind in ("thread", "whole"):
        return types.int64
    if kind == "real":
        return types.float64
    if kind[0] == "array":
        _, dtype, axes = kind
        return Borrowed(numba.from_dtype(np.dtype(dtype)), axes, "C")
    _, module, name, parts = kind
    own_class = getattr(importlib.import_module(module), name)
    return types.BaseTuple.from_types([_type_of(part) for part in parts], own_class)


class _Reader:
    """Emits the reading of a frame's words, in their order."""

    def __init__(self, context: Any, builder: Any, frame: Any, thread: Any) -> None:
        self.context, self.builder, self.frame, self.thread = context, builder, frame, thread
        self.places: Iterator[int] = itertools.count()

    def word(self) -> Any:
        return self.builder.load(self.builder.gep(self.frame, [_WORD(next(self.places))]))

    def word_at(self, address: Any, place: int) -> Any:
        words = self.builder.inttoptr(address, _WORD.as_pointer())
        return self.builder.load(self.builder.gep(words, [_WORD(place)]))

    def value(self, kind: Any) -> Any:
        if kind == "thread":
            return self.thread
        if kind == "whole":
            return self.word()
        if kind == "real":
            return self.builder.bitcast(self.word(), ir.DoubleType())
        if kind[0] == "array":
            return self.array(_type_of(kind))
        return self.context.make_tuple(self.builder, _type_of(kind), [self.value(part) for part in kind[-1]])

    def array(self, kind: Borrowed) -> Any:
        builder, array = self.builder, self.context.make_array(kind)(self.context, self.builder)
        description = self.word()
        array.data = builder.inttoptr(self.word_at(description, DATA_WORD), array.data.type)
        shape = [self.word_at(self.word_at(description, SHAPE_WORD), axis) for axis in range(kind.ndim)]
        item_bytes, items, strides = _WORD(kind.dtype.bitwidth // 8), _WORD(1), list[Any]()
        for size in reversed(shape):
            strides.insert(0, builder.mul(items, item_bytes))
            items = builder.mul(items, size)
        axes = types.UniTuple(types.int64, kind.ndim)
        array.shape, array.strides = (self.context.make_tuple(builder, axes, each) for each in (shape, strides))
        array.nitems, array.itemsize = items, item_bytes
        return array._getvalue()


def _align_stack(builder: Any) -> None:
    """LLVM does so only for a variable that needs it. Otherwise a spilled vector may straddle two cache lines."""
    with builder.goto_entry_block():
        variable = builder.alloca(_WORD)
    variable.align = _CACHE_LINE
    empty_use = ir.FunctionType(ir.VoidType(), [variable.type])  # which keeps the variable from being removed
    builder.asm(empty_use, "", "r", [variable], side_effect=True)


def unpacker(signature: tuple[Any, ...]) -> Any:
    """A function for compiled code, from a frame's address and the thread's number to the tuple of arguments."""
    whole = ("tuple", "builtins", "tuple", signature)

    def unpack(typing: Any, frame: Any, thread: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            _align_stack(builder)
            return _Reader(context, builder, *values).value(whole)

        return _type_of(whole)(frame, thread), emit

    return intrinsic(unpack)
