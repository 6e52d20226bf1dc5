"""Arithmetic on pixel values, recorded rather than done."""

from typing import Any, TypeAlias, Union

Real: TypeAlias = Union["Value", float]


class Value:
    """One operation on other values, or a leaf: a run-time scalar or a read of a plane."""

    __slots__ = ("op", "operands")

    def __init__(self, op: str, *operands: Any) -> None:
        self.op = op
        self.operands = operands

    def __add__(self, other: Real) -> "Value":
        return self if other == 0 else Value("add", self, other)

    def __sub__(self, other: Real) -> "Value":
        return self if other == 0 else Value("sub", self, other)

    def __rsub__(self, other: float) -> "Value":
        return Value("sub", other, self)

    def __mul__(self, other: Real) -> "Value":
        return self if other == 1 else Value("mul", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Real) -> "Value":
        return Value("truediv", self, other) if isinstance(other, Value) else self * (1 / other)

    def __rtruediv__(self, other: float) -> "Value":
        return Value("truediv", other, self)

    def __pow__(self, power: int) -> "Value":
        if power == 1:
            return self
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def __neg__(self) -> "Value":
        return 0 - self

    def __abs__(self) -> "Value":
        return Value("abs", self)

    def __lt__(self, other: Real) -> "Value":
        return Value("lt", self, other)

    def __le__(self, other: Real) -> "Value":
        return Value("le", self, other)

    def __gt__(self, other: Real) -> "Value":
        return Value("lt", other, self)

    def __ge__(self, other: Real) -> "Value":
        return Value("le", other, self)

    def __and__(self, other: "Value") -> "Value":
        return Value("and_", self, other)

    def __or__(self, other: "Value") -> "Value":
        return Value("or_", self, other)

    def __bool__(self) -> bool:
        raise TypeError("A pixel's value is not known while tracing: use select, minimum or maximum.")


def scalar(name: str) -> Value:
    """A number that is given when the kernel runs, so that changing it compiles nothing."""
    return Value("scalar", name)


def select(condition: Value, if_true: Real, if_false: Real) -> Value:
    return Value("select", condition, if_true, if_false)


def minimum(a: Real, b: Real) -> Value:
    return Value("min", a, b)


def maximum(a: Real, b: Real) -> Value:
    return Value("max", a, b)


def exp(value: Real) -> Value:
    return Value("exp", value)


def log(value: Real) -> Value:
    return Value("log", value)


def sqrt(value: Real) -> Value:
    return Value("sqrt", value)


def clip(value: Real) -> Value:
    """A paper's clip to 0-255: the limits of an integer mosaic's dtype, and none for floats."""
    return minimum(scalar("ceiling"), maximum(scalar("floor"), value))  # in this order, NaN stays NaN
