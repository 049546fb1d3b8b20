"""Making Ctrl-C stop a command, wherever in the code it lands."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from crtool.startup import end_startup


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C leave the block as a `KeyboardInterrupt`, in two cases where it would not.

    In a finaliser, or a callback from compiled code, Python prints an exception and goes on. And a library
    that is being imported or compiled may wrap it in an error of its own.
    """
    report = sys.unraisablehook

    def pass_on(unraisable: "sys.UnraisableHookArgs") -> None:
        if _is_interrupt(unraisable.exc_value):
            sys.setprofile(_interrupt_next_call)  # raised here, it would be dropped again
        else:
            report(unraisable)

    sys.unraisablehook = pass_on
    try:
        end_startup()
        yield
    except Exception as error:
        if _is_interrupt(error):
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = report


def _interrupt_next_call(_frame: FrameType, event: str, _value: object) -> None:
    if event == "call":
        raise KeyboardInterrupt  # Python removes a profile function that raises


def _is_interrupt(error: BaseException | None) -> bool:
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False
