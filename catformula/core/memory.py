"""Let an object that never changes remember what its methods have worked out."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

Method = TypeVar("Method", bound=Callable[..., Any])


class _Answers(dict[Any, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        # A key may be equal only to itself, so a copy starts afresh.
        return _Answers, ()


def remembered(method: Method) -> Method:
    """Keep a method's answers for as long as its object lives. No caller may change them."""

    @wraps(method)
    def recall(self: Any, *arguments: Any) -> Any:
        if not all(isinstance(argument, Hashable) for argument in arguments):
            return method(self, *arguments)  # which can say what is wrong with them
        answers = vars(self).setdefault("_answers", _Answers())
        key = (method, *arguments, *map(type, arguments))
        if key not in answers:
            answers[key] = method(self, *arguments)
        return answers[key]

    return cast(Method, recall)


def remembered_while_in_use(method: Method) -> Method:
    """Keep a method's answer for as long as its one argument lives, since both may be large."""

    @wraps(method)
    def recall(self: Any, argument: Any) -> Any:
        answers = vars(self).setdefault("_answers", _Answers())
        known = answers.setdefault(method, WeakKeyDictionary())
        if argument not in known:
            known[argument] = method(self, argument)
        return known[argument]

    return cast(Method, recall)
