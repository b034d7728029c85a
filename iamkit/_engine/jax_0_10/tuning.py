"""Rewrites the time loops of a program over many paths into a form that JAX 0.10 compiles well.

That version calls the C library for each logarithm, has a slow exponential, and passes the operations of every step
round a pool of threads, although the other cores have chunks of their own. Derivatives are taken before the rewriting.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun
from jax.extend.core.primitives import scan_p
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jax.interpreters import mlir, partial_eval

from iamkit._basics.compilation.tracing import holds_tracers
from iamkit._engine.jax_0_10 import elementary

_LANES = 8  # 64-bit numbers in the widest SIMD vector
# What XLA can put into one kernel. Anything else, such as a sort or a matrix product, may need its runtime.
_KERNEL_PRIMITIVES = frozenset(
    """
    abs add add_any and broadcast_in_dim checkpoint clamp closed_call concatenate cond
    convert_element_type copy custom_jvp_call div dynamic_slice dynamic_update_slice eq exp expm1 ge gt integer_pow
    iota is_finite jit le log log1p logistic lt max min mul ne neg not or pad pow remat2 reshape select_n
    sign slice split sqrt square squeeze stop_gradient sub tanh transpose
    """.split()  # noqa: SIM905
)


def tuned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that computes the same from a rewritten jaxpr. It is meant to be compiled."""

    @functools.wraps(function)
    def rewritten(*arguments: Any) -> Any:
        if not holds_tracers(arguments):  # as under `jax.disable_jit`, where nothing is compiled
            return function(*arguments)
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        needed, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.out_avals), instantiate=True)
        outputs = jaxpr_as_fun(_rewrite(program.replace(jaxpr=needed), in_loop=False))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return rewritten


def _rewrite(part: Any, in_loop: bool) -> Any:
    """Rewrite a jaxpr, or the jaxprs in a parameter of an equation. `in_loop` says whether it lies inside a scan."""
    if isinstance(part, ClosedJaxpr):
        return part.replace(jaxpr=_rewrite(part.jaxpr, in_loop))
    if isinstance(part, Jaxpr):
        return part.replace(eqns=[_rewrite_equation(equation, in_loop) for equation in part.eqns])
    return tuple(_rewrite(each, in_loop) for each in part) if type(part) is tuple else part


def _rewrite_equation(equation: JaxprEqn, in_loop: bool) -> JaxprEqn:
    """Vectorise `log` and `exp` inside a scan, and turn an outermost scan into one kernel where XLA allows it."""
    name = equation.primitive.name
    if name in _VECTORISED and in_loop and _fills_a_vector(equation.outvars[0]):
        return equation.replace(primitive=_VECTORISED[name], params={})
    if name not in ("scan", "jit", "closed_call", "checkpoint", "remat2", "cond", "custom_jvp_call"):
        return equation
    params = {key: _rewrite(value, in_loop or name == "scan") for key, value in equation.params.items()}
    as_kernel = name == "scan" and not in_loop and _fits_one_kernel(equation.params["jaxpr"])
    return equation.replace(primitive=_LOOP_AS_KERNEL if as_kernel else equation.primitive, params=params)


def _fills_a_vector(variable: Any) -> bool:
    return variable.aval.dtype == np.float64 and variable.aval.size >= _LANES


def _fits_one_kernel(part: Any) -> bool:
    """Say whether a jaxpr, or each jaxpr in a parameter, has only `_KERNEL_PRIMITIVES` and reductions over no axis."""
    if isinstance(part, ClosedJaxpr | Jaxpr):
        return all(
            (each.primitive.name in _KERNEL_PRIMITIVES or each.params.get("axes") == ())
            and _fits_one_kernel(tuple(each.params.values()))
            for each in part.eqns
        )
    return type(part) is not tuple or all(map(_fits_one_kernel, part))


def _lower_kernel(context: Any, *arrays: Any, **scan_params: Any) -> Any:
    """Lower a scan into a call of the form that XLA gives its own tiny loops, which it compiles as one kernel.

    XLA aborts if an argument of that call turns out unused. So the only argument is a tuple, and its first entry is
    a dummy that the call returns.
    """
    dummy = stablehlo.constant(ir.DenseElementsAttr.get(np.zeros(()).data))
    packed, module = stablehlo.tuple([dummy, *arrays]), context.module_context
    outputs = [ir.RankedTensorType.get(each.shape, mlir.dtype_to_ir_type(each.dtype)) for each in context.avals_out]
    functions: Any = func  # its type stubs lack these constructors
    kernel = functions.FuncOp("time_loop", ([packed.type], [dummy.type, *outputs]), visibility="private", ip=module.ip)
    module.symbol_table.insert(kernel)
    with ir.InsertionPoint(kernel.add_entry_block()):
        dummy, *unpacked = (stablehlo.get_tuple_element(kernel.arguments[0], k) for k in range(1 + len(arrays)))
        functions.ReturnOp([dummy, *mlir.lower_fun(functools.partial(scan_p.bind, **scan_params))(context, *unpacked)])
    call = functions.CallOp(kernel, [packed])
    flags = {"xla_cpu_small_call": "true", "inlineable": "false"}
    call.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get({k: ir.StringAttr.get(v) for k, v in flags.items()})
    return list(call.results)[1:]


def _elementwise(function: Callable[[jax.Array], jax.Array]) -> Primitive:
    """Return a primitive that keeps the shape of its operand and is lowered through `function`."""
    primitive = Primitive(f"vector_{function.__name__}")
    primitive.def_abstract_eval(lambda array: array)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    return primitive


# These have no rule for derivatives, so a tuned function refuses to be differentiated.
_VECTORISED = {"log": _elementwise(elementary.log), "exp": _elementwise(elementary.exp)}
_LOOP_AS_KERNEL = Primitive("loop_as_kernel")
_LOOP_AS_KERNEL.multiple_results = True
_LOOP_AS_KERNEL.def_effectful_abstract_eval(scan_p.abstract_eval)
mlir.register_lowering(_LOOP_AS_KERNEL, _lower_kernel)
