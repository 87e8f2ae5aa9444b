"""Records that Python and compiled code share by address, and calls through an address.

Passing one pointer, in place of dozens of arrays, keeps signatures short and compiling quick.
"""

from __future__ import annotations

import array
import functools
import inspect
from typing import Any, ClassVar, Self

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model
from numpy.typing import DTypeLike

from .._debug import DEBUG
from .functions import primitive
from .lanes import SimdType, Typed
from .tiles import BYTE_POINTER, INT64, TILE_WORDS, make_tile, tagged, tile_type

_TILES = ("Reals", "Complexes", "Matrices", "Doubles", "Ints")
_classes: dict[str, type[Struct]] = {}


class _Record(type):
    """The metaclass by which Numba recognises a struct class in `local(Class, ...)`."""


class Struct(metaclass=_Record):
    """A record whose annotations give its layout: `int`, `float`, a tile or another Struct.

    In Python a tile is set from a NumPy array, whose first two axes are its rows and columns;
    the record keeps it alive. Fields that are never set are zero, and must not be followed.
    """

    #: Set by records that are in double precision inside a run of either precision.
    always_double: ClassVar[bool] = False
    _layout: ClassVar[dict[str, tuple[int, str]]]
    _size: ClassVar[int]
    precision: np.dtype[Any]
    address: int
    _words: Any

    def __init_subclass__(cls) -> None:
        known = _classes.setdefault(cls.__name__, cls)
        if known.__module__ != cls.__module__:  # Numba would take them for one type
            raise TypeError(f"a struct named {cls.__name__} exists in {known.__module__}")
        cls._layout = {}
        cls._size = 0
        for name, kind in inspect.get_annotations(cls).items():
            cls._layout[name] = (cls._size, kind)
            cls._size += TILE_WORDS if kind in _TILES else 1

    def __init__(self, precision: DTypeLike = np.float64, **fields: Any) -> None:
        words = array.array("q", bytes(8 * self._size))
        address = words.buffer_info()[0]
        vars(self).update(precision=np.dtype(precision), address=address, _words=words)
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self._layout[name]
        if kind == "int":
            self._words[word] = int(value)
            return
        if kind == "float":
            self._floats()[word] = value
            return
        if kind in _TILES:
            if value.dtype != _tile_dtype(kind, self.precision):
                raise TypeError(f"{type(self).__name__}.{name} cannot hold {value.dtype}")
            self._words[word] = value.ctypes.data
            self._words[word + 1], self._words[word + 2] = (*value.strides, 0)[:2]
            if DEBUG:
                self._words[word + 3], self._words[word + 4] = (*value.shape, 1)[:2]
        else:
            self._words[word] = value.address
        vars(self)[name] = value

    def keeping(self, *others: object) -> Self:
        """Keep alive what the record refers to by a bare address."""
        vars(self).setdefault("_kept", []).extend(others)
        return self

    def _number(self, name: str) -> Any:
        word, kind = self._layout.get(name, (0, ""))
        if kind not in ("int", "float"):
            raise AttributeError(name)
        return self._words[word] if kind == "int" else self._floats()[word]

    def _floats(self) -> Any:
        return memoryview(self._words).cast("B").cast("d")

    vars()["__getattr__"] = _number  # hidden from type checkers, which should see only fields

    @classmethod
    def numba_type(cls, precision: DTypeLike) -> StructType:
        return StructType(cls, numba.from_dtype(np.dtype(precision)))


@functools.cache
def _tile_dtype(kind: str, precision: np.dtype[Any]) -> np.dtype[Any]:
    fixed = {
        "Ints": np.int64,
        "Doubles": np.float64,
        "Matrices": np.result_type(precision, np.complex64),
    }
    return np.dtype(fixed.get(kind, precision))  # type: ignore[call-overload]


class StructType(SimdType):
    """The address of a `Struct`."""

    mutable = True

    def __init__(self, record: type[Struct], precision: Any) -> None:
        self.record = record
        precision = types.float64 if record.always_double else precision
        super().__init__(f"{record.__name__}_{precision}", precision)

    def field(self, name: str) -> Any:
        kind = self.record._layout[name][1]
        if kind in _TILES:
            return tile_type(kind, self.precision)
        plain = {"int": types.int64, "float": types.float64}
        return plain.get(kind) or StructType(_classes[kind], self.precision)

    def pointer(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        start = builder.gep(value, [INT64(8 * self.record._layout[name][0])])
        return builder.bitcast(start, context.get_value_type(self.field(name)).as_pointer())


register_model(StructType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.field(name) if name in kind.record._layout else None


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, value: Any, name: str) -> Any:
    return tagged(builder.load(kind.pointer(context, builder, value, name)), "field")


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, kind.field(name))
    builder.store(value, kind.pointer(context, builder, values[0], name))


@numba.extending.typeof_impl.register(_Record)
def _typeof_class(record: type[Struct], context: Any) -> Any:
    return types.TypeRef(record.numba_type(np.float64))


def _precision(like: Any) -> Any:
    """The precision of one of this package's types, or of an array's elements."""
    if isinstance(like, types.Array):
        return types.float32 if like.dtype in (types.float32, types.complex64) else types.float64
    return like.precision


@primitive
def local(record: Any, like: Any) -> Typed:
    """A zeroed struct on the caller's stack, in the precision of `like`."""
    kind = StructType(record.instance_type.record, _precision(like))

    def emit(context: Any, builder: Any, values: Any) -> Any:
        words = ir.ArrayType(INT64, kind.record._size)
        memory = cgutils.alloca_once(builder, words)
        builder.store(words(None), memory)
        return builder.bitcast(memory, BYTE_POINTER)

    return kind, emit


@primitive
def copy_of(struct: Any) -> Typed:
    """A copy of a struct on the caller's stack. It refers to the same tiles and structs."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        words = ir.ArrayType(INT64, struct.record._size)
        memory = cgutils.alloca_once(builder, words)
        builder.store(builder.load(builder.bitcast(values[0], words.as_pointer())), memory)
        return builder.bitcast(memory, BYTE_POINTER)

    return struct, emit


class Arena(Struct):
    """Caller-owned memory that tiles are cut from. With `start` 0 it only measures."""

    start: int
    used: int


def _take(arena: StructType, name: str) -> Typed:
    kind = tile_type(name, arena.precision)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        record, rows, columns = values
        start, used = (arena.pointer(context, builder, record, each) for each in ("start", "used"))
        long = builder.zext(builder.icmp_signed(">=", columns, INT64(16)), INT64)  # see `padded`
        row = builder.mul(builder.or_(columns, long), INT64(kind.element_bytes))
        size = builder.and_(builder.add(builder.mul(rows, row), INT64(63)), INT64(-64))
        first = builder.inttoptr(builder.add(builder.load(start), builder.load(used)), BYTE_POINTER)
        builder.store(builder.add(builder.load(used), size), used)
        return make_tile(builder, first, row, INT64(kind.element_bytes), lambda: (rows, columns))

    return kind, emit


@primitive
def reals(arena: Any, rows: Any, columns: Any) -> Typed:
    """Cut a real tile from an arena."""
    return _take(arena, "Reals")


@primitive
def complexes(arena: Any, rows: Any, columns: Any) -> Typed:
    """Cut a complex tile from an arena."""
    return _take(arena, "Complexes")


@primitive
def ints(arena: Any, rows: Any, columns: Any) -> Typed:
    """Cut a table of integers from an arena."""
    return _take(arena, "Ints")


@primitive
def doubles(arena: Any, rows: Any, columns: Any) -> Typed:
    """Cut a table of plain float64 from an arena."""
    return _take(arena, "Doubles")


@primitive
def invoke(routine: Any, struct: Any, argument: Any) -> Typed:
    """Call the kernel at the address `routine` with a struct (or its address) and an integer."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        target, record, number = values
        if isinstance(struct, types.Integer):
            record = builder.inttoptr(record, BYTE_POINTER)
        kinds = (types.voidptr, types.int64)
        signature = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(target, signature.as_pointer())
        arguments = (record, number)
        status, _ = context.call_conv.call_function(builder, function, types.none, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none, emit


@primitive
def call_c(function: Any, argument: Any) -> Typed:
    """Call the C function at the address `function` with an integer."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        signature = ir.FunctionType(ir.VoidType(), [INT64])
        builder.call(builder.inttoptr(values[0], signature.as_pointer()), [values[1]])
        return context.get_dummy_value()

    return types.none, emit


@primitive
def address_of(function: Any, struct: Any) -> Typed:
    """The address of `function(struct, integer)`, which gets linked into the caller."""
    signature = (struct, types.int64)
    function.dispatcher.compile(signature)
    compiled = function.dispatcher.overloads[signature]

    def emit(context: Any, builder: Any, values: Any) -> Any:
        context.add_linking_libs([compiled.library])
        return builder.ptrtoint(context.declare_function(builder.module, compiled.fndesc), INT64)

    return types.int64, emit


@primitive
def struct_at(where: Any, record: Any, like: Any) -> Typed:
    """The struct at an address, in the precision of `like`."""
    kind = StructType(record.instance_type.record, _precision(like))
    return kind, lambda context, builder, values: builder.inttoptr(values[0], BYTE_POINTER)


@primitive
def place_of(struct: Any) -> Typed:
    """A struct's address, as `struct_at` takes it."""
    return types.int64, lambda context, builder, values: builder.ptrtoint(values[0], INT64)
