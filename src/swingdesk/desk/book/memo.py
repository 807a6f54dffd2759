"""Making a thing once for all the deals that need it, with its warnings and its failure."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from swingdesk.base.errors import InputError, warn, withheld

Thing = TypeVar("Thing")

_KEPT = 256  # of each kind, so that deals with a file of their own do not fill the memory


class Memo:
    def __init__(self) -> None:
        self._made: OrderedDict[Hashable, tuple[Any, list[str]]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Thing]) -> Thing:
        if key not in self._made:
            with withheld() as messages:
                try:
                    made: object = make()
                except InputError as error:
                    made = InputError(str(error))  # without the frames that it holds
            self._made[key] = made, messages
            if len(self._made) > _KEPT:
                self._made.popitem(last=False)
        self._made.move_to_end(key)
        made, messages = self._made[key]
        for message in messages:
            warn(message)
        if isinstance(made, InputError):
            raise InputError(str(made))
        return cast(Thing, made)
