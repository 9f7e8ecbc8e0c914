"""Methods of named tuples. As overloads, numba would compile each twice, with all that it calls."""

from numba import typeof, types
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import register_model

# The compiled function, by its class and name.
METHODS: dict[tuple[type, str], object] = {}


@infer_getattr
class _Methods(AttributeTemplate):
    key = types.BaseNamedTuple

    def generic_resolve(self, record: types.BaseNamedTuple, name: str) -> types.Type | None:
        method = METHODS.get((record.instance_class, name))
        return None if method is None else _Bound(typeof(method), record)


class _Bound(types.BoundFunction):
    """A function whose first argument is given."""

    def __init__(self, method: types.Dispatcher, this: types.Type) -> None:
        self.method, self.this, self.typing_key = method, this, method.dispatcher
        types.Type.__init__(self, f"{method} of {this}")

    @property
    def key(self) -> tuple[types.Type, types.Type]:
        return self.method, self.this

    def get_call_type(self, context: Context, arguments: tuple, keywords: dict) -> Signature:
        return self.method.get_call_type(context, (self.this, *arguments), keywords).as_method()

    def get_impl_key(self, call: Signature) -> object:
        return self.method.get_impl_key(call.as_function())


register_model(_Bound)(lambda models, kind: models[kind.this])
