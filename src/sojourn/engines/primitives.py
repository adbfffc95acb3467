"""Gives a plain Python function its own machine code, for kernels to use in its place."""

import inspect
from collections.abc import Callable
from typing import Any

from numba import extending, types
from numba.core.typing import templates

from sojourn.engines.kernel_digest import register, short_digest

Code = Callable[..., Any]
_infer_global: Code = templates.infer_global
_lower_builtin: Code = extending.lower_builtin


def define(function: Callable[..., Any], signature: Any, code: Code) -> None:
    """`code` is given LLVM's builder and the arguments. It must do just what `function` does.

    A kernel that names the function is compiled again after any change to the function's file.
    """

    class Template(templates.AbstractTemplate):
        def generic(self, given: tuple[Any, ...], _: object) -> Any:
            fits = map(self.context.can_convert, given, signature.args)
            return signature if len(given) == len(signature.args) and all(fits) else None

    def lowered(context: Any, builder: Any, _: object, values: list[Any]) -> Any:
        arguments = (
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        return code(builder, *arguments)

    _infer_global(function)(Template)
    _lower_builtin(function, *signature.args)(lowered)
    if inspect.isfunction(function) and (module := inspect.getmodule(function)):
        sources = inspect.getsource(module), inspect.getsource(define)
        register(function, function, {"source": short_digest(sources)})
