"""The two innermost loops, on explicit vectors of lanes.

Left to itself, the compiler reads the basis table by slow gathers, and spends more on setting up each short
loop over lanes than on running it. Arrays given to these loops must hold whole vectors of lanes.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from loeve._runtime.arrays import Floats, Ints
from loeve._runtime.compiled import subroutine

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, *index: Any) -> Any:
    first = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def _add_product(typing: Any, sums: Any, coefficients: Any, values: Any, rows: Any, lane: Any) -> Any:
    """With rows (i, term, a, b, c): sums[i] += coefficients[term]·values[a]·values[b]·values[c], on WIDTH lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            _vector_at(context, builder, signature.args[place], arguments[place], row, arguments[4])
            for place, row in zip((0, 1, 2, 2, 2), cgutils.unpack_tuple(builder, arguments[3]), strict=True)
        ]
        total, beta, a, b, c = (builder.load(pointer, align=8) for pointer in pointers)
        product = builder.fmul(builder.fmul(beta, a), builder.fmul(b, c))
        builder.store(builder.fadd(total, product), pointers[0], align=8)

    return types.void(sums, coefficients, values, rows, types.intp), generate


@intrinsic
def _four_cubics(typing: Any, values: Any, pieces: Any, powers: Any, cells: Any, where: Any) -> Any:
    """With where (slot, k, lane): values[slot, lane + i] = pieces[cells[i], k] · powers[lane + i], for i below 4."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def at(place: int, *index: Any) -> Any:
            return _vector_at(context, builder, signature.args[place], arguments[place], *index)

        def folded(a: Any, b: Any, *halves: list[int]) -> Any:
            masks = (ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), half) for half in halves)
            return builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))

        slot, k, lane = cgutils.unpack_tuple(builder, arguments[4])
        zero, products = lane.type(0), []
        for i, cell in enumerate(cgutils.unpack_tuple(builder, arguments[3])):
            pointers = at(1, cell, k, zero), at(2, builder.add(lane, lane.type(i)), zero)
            products.append(builder.fmul(*(builder.load(pointer, align=8) for pointer in pointers)))
        low, high = (folded(a, b, [0, 4, 2, 6], [1, 5, 3, 7]) for a, b in (products[:2], products[2:]))
        builder.store(folded(low, high, [0, 1, 4, 5], [2, 3, 6, 7]), at(0, slot, lane), align=8)

    return types.void(values, pieces, powers, cells, where), generate


@subroutine
def fill_cubics(
    pieces: Floats,
    slots: Ints,
    first: int,
    stop: int,
    cells: Ints,
    powers: Floats,
    lanes: int,
    values: Floats,
) -> None:
    """values[slot, lane] for one feature's slots, from each lane's table cell and the powers of its place there."""
    for lane in range(0, lanes, WIDTH):
        four = (
            np.intp(cells[lane]),
            np.intp(cells[lane + 1]),
            np.intp(cells[lane + 2]),
            np.intp(cells[lane + 3]),
        )
        for slot in range(first, stop):
            _four_cubics(values, pieces, powers, four, (slot, np.intp(slots[np.uint64(slot), 1] - 1), lane))


@subroutine
def add_terms(factors: Ints, equations: Ints, coefficients: Floats, values: Floats, rates: Floats) -> None:
    """Add every term to its rates[equation, lane]."""
    for term in range(len(factors)):
        a, b, c = np.intp(factors[term, 0]), np.intp(factors[term, 1]), np.intp(factors[term, 2])
        rows = (np.intp(equations[term]), term, a, b, c)
        for vector in range(rates.shape[1] // WIDTH):
            _add_product(rates, coefficients, values, rows, vector * WIDTH)
