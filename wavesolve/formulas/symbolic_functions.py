"""Real functions that print like sympy's own, but are never simplified and have plain derivatives.

sympy's versions allow for complex arguments, so their derivatives hold re(), im(), DiracDelta and
unevaluated Derivative objects, and merely building a nest of them can take minutes. Its printers go by the
name of the class. The derivative of a jump is taken to be zero.
"""

from __future__ import annotations

import sympy as sp


class _Real(sp.Function):
    """Stands for the sympy function of the same name."""

    is_extended_real = True

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr:
        return getattr(sp, cls.__name__)(*args) if all(arg.is_Number for arg in args) else None

    def _eval_evalf(self, prec: int) -> sp.Expr:
        args = [arg._eval_evalf(prec) if arg.is_number else None for arg in self.args]
        return None if None in args else self.func(*args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class sign(_Real):
    pass


class floor(_Real):
    pass


class Abs(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sign(self.args[0])


class Max(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (1 + sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class Min(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (1 - sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class sinh(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return cosh(self.args[0])


class cosh(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sinh(self.args[0])


class tanh(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - self**2


class sech(_Real):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self * tanh(self.args[0])

    def _eval_rewrite(
        self, rule: object, args: tuple[sp.Expr], **hints: object
    ) -> sp.Expr:  # for printers that lack sech
        return 1 / cosh(*args)


BY_NAME = {function.__name__.lower(): function for function in (Abs, sinh, cosh, tanh, sech)}
