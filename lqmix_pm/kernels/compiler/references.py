"""Count references to arrays only where one could otherwise be freed too soon.

A variable keeps its arrays until it is assigned again or its function returns, as in Python. So
arguments outlast a call, as does whatever is made outside loops, and their views need no count.
"""

from collections import defaultdict

from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.runtime.context import NRTContext

_VIEWS = {"getattr", "getitem", "static_getitem", "exhaust_iter", "build_tuple", "null", "undef"}


class _Counts(NRTContext):
    def get_meminfos(self, builder: IRBuilder, kind: types.Type, value: Value) -> list[tuple]:
        """numba would first take every shape and stride apart."""
        if isinstance(kind, types.Array):
            return [(kind, self._context.data_model_manager[kind].get(builder, value, "meminfo"))]
        if not isinstance(kind, types.BaseTuple):
            return super().get_meminfos(builder, kind, value)
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return [found for part in parts for found in self.get_meminfos(builder, *part)]


class Borrowing(Lower):
    context: BaseContext

    def init(self) -> None:
        super().init()
        self._counting, self._borrowing = self.context, self.context.subtarget(enable_nrt=False)
        for context in (self._counting, self._borrowing):
            context.nrt = _Counts(context, context.enable_nrt)
        models, kinds = self.context.data_model_manager, self.fndesc.typemap
        holding = {kind for kind in set(kinds.values()) if models[kind].contains_nrt_meminfo()}
        self._holders = {name for name, kind in kinds.items() if kind in holding}
        self._owners, self._changing = self._find_owners()
        self._singly_assigned_vars -= self._owners  # they need a place until the end
        ends = (block.terminator for block in self.blocks.values())
        self._results = {end.value.name for end in ends if isinstance(end, ir.Return)}

    def lower_inst(self, statement: ir.Stmt) -> None:
        if isinstance(statement, ir.Return):
            for name in sorted(self._owners - self._results):
                self.decref(self.typeof(name), self.loadvar(name))
        name = statement.target.name if isinstance(statement, ir.Assign) else ""
        borrows = name in self._holders and name not in self._owners
        self.context = self._borrowing if borrows else self._counting
        super().lower_inst(statement)
        self.context = self._counting

    def storevar(self, value: Value, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars or name in self._owners & self._changing:
            super().storevar(value, name)
        else:
            self.builder.store(value, self.getvar(name))

    def _find_owners(self) -> tuple[set[str], set[str]]:
        """Return the variables that count references, and those that can be assigned twice."""
        loops = compute_cfg_from_blocks(self.blocks).loops().values()
        repeated = {label for each in loops for label in each.body}
        views_of: dict[str, set[str]] = defaultdict(set)
        assigned, owners, changing = set(), set(), set()
        for label, block in self.blocks.items():
            for statement in block.find_insts(ir.Assign):
                name, value = statement.target.name, statement.value
                if name not in self._holders:
                    continue
                if label in repeated or name in assigned:
                    changing.add(name)
                assigned.add(name)
                if isinstance(value, ir.Expr) and not self._is_view(value):
                    owners.add(name)
                for source in _read_by(value):
                    views_of[source].add(name)
        while more := {view for name in owners & changing for view in views_of[name]} - owners:
            owners |= more
        return owners if self.context.enable_nrt else set(), changing

    def _is_view(self, value: ir.Expr) -> bool:
        if value.op == "call":
            return isinstance(self.typeof(value.func.name), types.NamedTupleClass)
        return value.op in _VIEWS


def _read_by(value: object) -> list[str]:
    read = value.list_vars() if isinstance(value, ir.Expr) else [value]
    return [each.name for each in read if isinstance(each, ir.Var)]
