"""Pass a named tuple between kernels by its address.

Numba passes a tuple as one argument for each stride, length and pointer of each of its arrays:
hundreds in every call here, which is slow to compile and to run. A reference reads like the tuple
itself, and without compilation it is the tuple.
"""

import zlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, gep_inbounds
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Tuple = TypeVar("Tuple")


def by_reference(value: Tuple) -> Tuple:
    """Return a reference that is valid until the calling function returns."""
    return value


class Reference(types.Type):
    """The Numba type of a named tuple's address. A tuple inside it is read as a reference too."""

    def __init__(self, target: Any) -> None:
        self.target = target
        digest = zlib.crc32(str(target).encode())
        super().__init__(f"Reference({target.instance_class.__name__}, {digest})")

    def field(self, name: str) -> Any:
        field = self.target[self.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    field = gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(kind.field(name), Reference):
        return field
    # A tuple never changes. Told so, LLVM reads a field once for a whole loop, and can vectorise.
    value = builder.load(field)
    value.set_metadata("tbaa", _constant_memory(builder.module))
    return impl_ret_borrowed(context, builder, kind.field(name), value)


def _constant_memory(module: Any) -> Any:
    """Return LLVM's tag for it. "invariant.load" is lost when an array is read part by part."""
    offset, is_constant = ir.IntType(64)(0), ir.IntType(64)(1)
    kind = module.add_metadata(["field", module.add_metadata(["pymc_sbfa"]), offset])
    return module.add_metadata([kind, kind, offset, is_constant])


@type_callable(by_reference)
def _type_reference(context: Any) -> Any:
    return lambda value: Reference(value)


@lower_builtin(by_reference, types.BaseNamedTuple)
def _take_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    slot = alloca_once_value(builder, arguments[0])
    # An empty instruction that hides the address, so that no read moves before the write.
    barrier = ir.FunctionType(slot.type, [slot.type])
    return builder.asm(barrier, "", "=r,0,~{memory}", [slot], side_effect=True)
