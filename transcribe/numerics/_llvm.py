"""The steps of a tape as LLVM's vector instructions, and their translation into this processor's code.

A value is a vector with one number in each *lane*. Only numbers and positions reach the text, never a name.
"""

from __future__ import annotations

import ctypes
import struct
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import casadi as ca

from ._tape import ARITY, Tape

_ARITHMETIC = ("add", "sub", "mul", "div")
_INTRINSICS = {name: name for name in ("sqrt", "fabs", "copysign", "floor", "ceil")} | {
    "fmin": "minnum",
    "fmax": "maxnum",
}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}  # Only "not equal" holds for a NaN.

# These pass on an error in the last digit as it is. Any other operation can magnify it, or jump by it.
_FORGIVING = {*_ARITHMETIC, "neg", "sq", "twice", "inv", "fabs", "fmin", "fmax"}


def exact_steps(tape: Tape) -> set[int]:
    """The steps that must round as CasADi's do, since a comparison, a root or the like reads them.

    35 / 100 > 0.35 is false, but 35 * (1 / 100) > 0.35 is true.
    """
    exact: set[int] = set()
    for k, (name, *operands) in reversed(list(enumerate(tape.steps))):
        if name == "if_else_zero" and k not in exact:
            exact.add(operands[0])
        elif name in ARITY and (k in exact or name not in _FORGIVING):
            exact.update(operands)
    return exact


class NoNativeCode(Exception):
    """This machine cannot run generated code, for the reason given."""


class Emitter:
    """The text of one function's body. Each method adds instructions and returns the name of their result."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.vector, self.mask = lanes, f"<{lanes} x double>", f"<{lanes} x i1>"
        self.singles = f"<{lanes} x float>"
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.called: set[str] = set()  # the functions of the C library
        self._masks: dict[str, str] = {}  # where each value is not zero, if that is known
        self._opposites: dict[str, str] = {}  # of the masks that came from a negation
        self._branches: dict[str, tuple[str, str]] = {}  # the mask and operand of each "if_else_zero"

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def constant(self, value: float) -> str:
        return f"splat (double 0x{struct.pack('>d', value).hex()})"

    def splat(self, scalar: str) -> str:
        first = self.emit(f"insertelement {self.vector} poison, double {scalar}, i32 0")
        V = self.vector
        return self.emit(f"shufflevector {V} {first}, {V} poison, <{self.lanes} x i32> zeroinitializer")

    def load(self, address: str, kind: str) -> str:
        """From that kind of a routine's arrays."""
        if kind == "table":
            return self.splat(self.emit(f"load double, ptr {address}, align 8"))
        if kind == "single":
            loaded = self.emit(f"load {self.singles}, ptr {address}, align 4")
            return self.emit(f"fpext {self.singles} {loaded} to {self.vector}")
        return self.emit(f"load {self.vector}, ptr {address}, align 8")

    def store(self, value: str, address: str, kind: str) -> None:
        if kind == "single":
            value = self.emit(f"fptrunc {self.vector} {value} to {self.singles}")
        self.lines.append(
            f"store {self.singles if kind == 'single' else self.vector} {value}, ptr {address}, align 4"
        )

    def truth(self, x: str) -> str:
        mask = self._masks.get(x) or self.emit(f"fcmp une {self.vector} {x}, zeroinitializer")
        if x.startswith("%"):  # A constant has the same name in every block.
            self._masks[x] = mask
        return mask

    def in_any_lane(self, x: str) -> str:
        bits = self.emit(f"bitcast {self.mask} {self.truth(x)} to i{self.lanes}")
        return self.emit(f"icmp ne i{self.lanes} {bits}, 0")

    def operation(self, name: str, *operands: str, is_exact: bool = False) -> str:
        V, x, y = self.vector, operands[0], operands[-1]
        if name in ("sq", "twice", "inv"):
            name, x = {"sq": ("mul", x), "twice": ("add", x), "inv": ("div", self.constant(1))}[name]
        if name == "add" and (chosen := self._either(x, y) or self._either(y, x)):
            return chosen
        if name in _ARITHMETIC:
            liberties = "" if is_exact else "contract arcp"  # fused products, and shared reciprocals
            return self.emit(f"f{name} {liberties} {V} {x}, {y}")
        if name in _COMPARISONS:
            return self._number(self.emit(f"fcmp {_COMPARISONS[name]} {V} {x}, {y}"))
        if name in _INTRINSICS:
            function = f"{V} @llvm.{_INTRINSICS[name]}.v{self.lanes}f64"
            self.declarations.add(f"declare {function}({', '.join(V for _ in operands)})")
            return self.emit(f"call {function}({', '.join(f'{V} {each}' for each in operands)})")
        match name:
            case "neg":
                return self.emit(f"fneg {V} {x}")
            case "not":
                mask = self.emit(f"xor {self.mask} {(opposite := self.truth(x))}, splat (i1 true)")
                self._opposites[mask] = opposite
                return self._number(mask)
            case "and" | "or":
                return self._number(self.emit(f"{name} {self.mask} {self.truth(x)}, {self.truth(y)}"))
            case "if_else_zero":
                value = self._select(self.truth(x), y, "zeroinitializer")
                self._branches[value] = self.truth(x), y
                return value
            case "sign":
                is_signed = self.emit(f"fcmp one {V} {x}, zeroinitializer")
                return self._select(is_signed, self.operation("copysign", self.constant(1), x), x)
        return self._lane_by_lane("pow" if name == "constpow" else name, operands)

    def _either(self, x: str, y: str) -> str | None:
        """CasADi writes if_else as a sum of two branches. One selection differs only in keeping a -0."""
        if x not in self._branches or y not in self._branches:
            return None
        (mask, yes), (other, no) = self._branches[x], self._branches[y]
        return self._select(mask, yes, no) if self._opposites.get(other) == mask else None

    def _select(self, mask: str, yes: str, no: str) -> str:
        return self.emit(f"select {self.mask} {mask}, {self.vector} {yes}, {self.vector} {no}")

    def _number(self, mask: str) -> str:
        self._masks[value := self._select(mask, self.constant(1), "zeroinitializer")] = mask
        return value

    def _lane_by_lane(self, name: str, operands: tuple[str, ...]) -> str:
        self.called.add(name)
        function, result = f"double @transcribe_{name}", "poison"
        self.declarations.add(f"declare {function}({', '.join('double' for _ in operands)}) nounwind")
        for lane in range(self.lanes):
            scalars = [self.emit(f"extractelement {self.vector} {each}, i32 {lane}") for each in operands]
            value = self.emit(f"call {function}({', '.join(f'double {each}' for each in scalars)})")
            result = self.emit(f"insertelement {self.vector} {result}, double {value}, i32 {lane}")
        return result


class Code(NamedTuple):
    run: Callable[[int, int], None]  # takes the addresses of two lists: of pointers, and of sizes
    engine: Any  # owns the code


@cache
def _binding() -> Any:
    try:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        raise NoNativeCode(str(error)) from error
    return llvm


@cache
def _features() -> str:
    try:
        return str(_binding().get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell, and takes what the processor's name implies.
        return ""


def host_lanes() -> int:
    """How many numbers a vector register holds. Raises NoNativeCode if generated code cannot run here."""
    features = _features().split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@cache
def _scalar_function(name: str) -> Any:
    """The C library's, which CasADi calls too, or CasADi's own for one that it lacks."""
    try:
        return getattr(ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None), name)
    except (OSError, AttributeError):
        signature = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * ARITY[name])
        return signature(getattr(ca, name))


def translate(body: Emitter, constants: list[str]) -> Code:
    llvm = _binding()
    for name in body.called:
        llvm.add_symbol(f"transcribe_{name}", ctypes.cast(_scalar_function(name), ctypes.c_void_p).value)
    head = "define void @run(ptr noalias %pointers, ptr noalias %sizes) nounwind {"
    text = "\n".join([*sorted(body.declarations), *constants, head, *body.lines, "ret void", "}"])
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=_features(), opt=1, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
    return Code(signature(engine.get_function_address("run")), engine)
