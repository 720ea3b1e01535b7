"""Sixteen numbers that compiled code treats as one, so that one formula serves sixteen targets at once.

The solver's loops are too short for the compiler to vectorize well by itself. Arithmetic and comparisons
(which give 1 or 0) work lane by lane, and a plain number stands for itself in every lane. Arrays are flat
float64, and whoever calls ``load`` or ``store`` pads them. Bounds are checked only where numba checks its
own: with ``NUMBA_BOUNDSCHECK=1`` and an empty ``NUMBA_CACHE_DIR``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_LANE = ir.IntType(32)


class LanesType(types.Type):
    """The numba type of sixteen float64 values."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = LanesType()
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _constant(value: float) -> Any:
    return ir.Constant(_DOUBLES, [float(value)] * WIDTH)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_constant(0), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_LANE, WIDTH), None))


def _addressing(context: Any, builder: Any, value: Any, kind: Any) -> Callable[[Any, int], Any]:
    """The function that gives the address of ``count`` numbers from ``start`` on in this array."""
    array = context.make_array(kind)(context, builder, value)

    def address(start: Any, count: int) -> Any:
        if context.enable_boundscheck:
            for index in (start, builder.add(start, start.type(count - 1))):
                # Unsigned, so that a negative index is out of bounds too.
                with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, array.nitems)):
                    context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
        return builder.gep(array.data, [start])

    return address


def _lowering(build: Callable[..., Any], roles: str) -> Callable[..., Any]:
    """Hand ``build`` each argument by its role: ``l`` as lanes, ``i`` an integer, ``a`` an array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def convert(role: str, value: Any, kind: Any) -> Any:
            if role == "a":
                return _addressing(context, builder, value, kind)
            if role == "i":
                return context.cast(builder, value, kind, types.int64)
            return _spread(context, builder, value, kind)

        result = build(builder, *map(convert, roles, arguments, signature.args))
        return context.get_dummy_value() if signature.return_type == types.void else result

    return lower


def _primitive(roles: str, build: Callable[..., Any], result: Any = _LANES) -> Any:
    lower = _lowering(build, roles)
    typers: list[Callable[..., Any]] = [
        lambda context, a: (result(a), lower),
        lambda context, a, b: (result(a, b), lower),
        lambda context, a, b, c: (result(a, b, c), lower),
    ]
    return intrinsic(typers[len(roles) - 1])


def _define(symbols: list[Any], build: Callable[..., Any]) -> None:
    def typer(left, right):  # type: ignore[no-untyped-def]  # numba compares annotations as it binds
        return _LANES if _LANES in (left, right) else None

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(symbol, *pair)(_lowering(build, "ll"))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _constant(1), _constant(0))


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, arguments)


def _is_set(builder: Any, lanes: Any) -> Any:
    return builder.fcmp_ordered("!=", lanes, _constant(0))


def _address(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(data(start, WIDTH), _DOUBLES.as_pointer())


def _addresses(builder: Any, data: Any, positions: Any) -> list[Any]:
    numbers = [builder.extract_element(positions, _LANE(lane)) for lane in range(WIDTH)]
    return [data(builder.fptosi(number, ir.IntType(64)), 1) for number in numbers]


def _gather(builder: Any, data: Any, positions: Any) -> Any:
    lanes = _constant(0)
    for lane, address in enumerate(_addresses(builder, data, positions)):
        lanes = builder.insert_element(lanes, builder.load(address), _LANE(lane))
    return lanes


def _scatter(builder: Any, data: Any, positions: Any, lanes: Any) -> None:
    for lane, address in enumerate(_addresses(builder, data, positions)):
        builder.store(builder.extract_element(lanes, _LANE(lane)), address)


def _to_bits(builder: Any, lanes: Any) -> Any:
    return builder.zext(builder.bitcast(_is_set(builder, lanes), ir.IntType(WIDTH)), ir.IntType(64))


def _from_bits(builder: Any, bits: Any) -> Any:
    own = ir.Constant(_INTEGERS, [1 << lane for lane in range(WIDTH)])
    none = ir.Constant(_INTEGERS, None)
    first = builder.insert_element(none, bits, _LANE(0))
    every = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_LANE, WIDTH), None))
    return builder.select(
        builder.icmp_signed("==", builder.and_(every, own), own), _constant(1), _constant(0)
    )


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _decay(builder: Any, lag: Any) -> Any:
    # exp(-x) = 2^n·exp(r) with |r| ≤ ln 2 / 2. The cap keeps later products clear of slow subnormal numbers.
    x = _least(builder, lag, _constant(100))
    rounder = _constant(1.5 * 2**52 + 1023)
    shifted = _call(builder, "fmuladd", x, _constant(-1 / math.log(2)), rounder)
    rest = builder.fneg(_call(builder, "fmuladd", builder.fsub(shifted, rounder), _constant(math.log(2)), x))
    series = _constant(1 / math.factorial(12))
    for order in range(11, -1, -1):
        series = _call(builder, "fmuladd", series, rest, _constant(1 / math.factorial(order)))
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * WIDTH))
    return builder.fmul(series, builder.bitcast(exponent, _DOUBLES))


_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b))
_define([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))
for _symbol, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.eq, "==")):
    _define([_symbol], _comparison(_sign))

whole: Any = np.int64
"""An integer; around a literal, it keeps numba from compiling a callee once more for that very value."""
spread = _primitive("l", lambda builder, value: value)
count_from = _primitive(
    "l", lambda builder, first: builder.fadd(first, ir.Constant(_DOUBLES, list(map(float, range(WIDTH)))))
)
load = _primitive("ai", lambda builder, data, start: builder.load(_address(builder, data, start), align=8))
store = _primitive(
    "ail",
    lambda builder, data, start, lanes: builder.store(lanes, _address(builder, data, start), align=8),
    types.void,
)
gather = _primitive("al", _gather)
scatter = _primitive("all", _scatter, types.void)
to_bits = _primitive("l", _to_bits, types.int64)
from_bits = _primitive("i", _from_bits)
where = _primitive("lll", lambda builder, test, a, b: builder.select(_is_set(builder, test), a, b))
least = _primitive("ll", _least)
most = _primitive("ll", lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
root = _primitive("l", lambda builder, value: _call(builder, "sqrt", value))
floor = _primitive("l", lambda builder, value: _call(builder, "floor", value))
power = _primitive("ll", lambda builder, base, exponent: _call(builder, "pow", base, exponent))
decay = _primitive("l", _decay)
"""exp(-x) for x ≥ 0."""
add_product = _primitive("lll", lambda builder, total, a, b: _call(builder, "fmuladd", a, b, total))
less_product = _primitive(
    "lll", lambda builder, total, a, b: _call(builder, "fmuladd", builder.fneg(a), b, total)
)
